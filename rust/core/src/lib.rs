//! The numerical core of varred.

pub mod maths;
pub mod simd;
