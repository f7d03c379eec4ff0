//! Quantile functions for laws whose parameters change from sample to sample.
//!
//! Each takes a normal score z and gives the quantile at Φ(z), so that both tails keep their
//! relative accuracy. A score past ±37.5, where Φ leaves the normal floats, counts as ±37.5.
//! A parameter out of range, or any NaN, gives NaN.

mod binomial;
mod counts;
mod gamma;
mod poisson;
mod special;

pub use binomial::binomial_quantile;
pub use gamma::gamma_quantile;
pub use poisson::poisson_quantile;

const FARTHEST_SCORE: f64 = 37.5;
