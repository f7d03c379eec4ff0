//! Elementary and special functions on slices of `f64`.
//!
//! A result depends on its own operands alone, and has the same bits on every
//! [`Level`](crate::simd::Level), NaN's sign and payload aside. `docs/arithmetic.md` gives the
//! error bounds.
//!
//! # Panics
//!
//! Each function panics if its slices differ in length.

mod coefficients;
mod exponential;
mod lanes;
mod logarithm;
mod normal;
mod power;
mod quantile;
mod sweep;
#[cfg(test)]
mod tests;
mod trigonometry;

pub use exponential::{exp, exp2, expit, expm1, tanh};
pub use logarithm::{exponential_scores, log, log1p, log2, log10};
pub use normal::{erf, erfc, log_ndtr, ndtr};
pub use power::pow;
pub use quantile::{ndtri, normal_scores};
pub use trigonometry::{cos, sin, tan};
