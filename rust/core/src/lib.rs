//! The numerical core of varred.

pub mod simd;
