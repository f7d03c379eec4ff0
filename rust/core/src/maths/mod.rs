//! Elementary and special functions on slices of `f64`.

use crate::simd::Level;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

macro_rules! unary {
    ($($name:ident: $f:expr;)*) => {$(
        #[doc = concat!("Writes `", stringify!($name), "` of each `x` to `out`.")]
        pub fn $name(_level: Level, x: &[f64], out: &mut [f64]) {
            assert_eq!(x.len(), out.len());
            out.iter_mut().zip(x).for_each(|(out, &x)| *out = $f(x));
        }
    )*};
}

unary! {
    exp: libm::exp;
    expm1: libm::expm1;
    exp2: libm::exp2;
    log: libm::log;
    log1p: libm::log1p;
    log2: libm::log2;
    log10: libm::log10;
    sin: libm::sin;
    cos: libm::cos;
    tan: libm::tan;
    tanh: libm::tanh;
    expit: |x: f64| 1.0 / (1.0 + libm::exp(-x));
    erf: libm::erf;
    erfc: libm::erfc;
    ndtr: cdf;
    log_ndtr: |x| libm::log(cdf(x));
    ndtri: quantile;
}

fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

fn quantile(p: f64) -> f64 {
    let tail = p.min(1.0 - p);
    if tail == 0.0 {
        return f64::INFINITY.copysign(p - 0.5);
    }
    let mut z = -(-2.0 * libm::log(2.0 * tail)).sqrt();
    for _ in 0..6 {
        let density = libm::exp(-0.5 * z * z) / TAU.sqrt();
        z -= libm::log(cdf(z) / tail) * cdf(z) / density;
    }
    z.copysign(p - 0.5)
}

/// Writes each `x` to the power `y` to `out`.
pub fn pow(_level: Level, x: &[f64], y: &[f64], out: &mut [f64]) {
    assert!(x.len() == out.len() && y.len() == out.len());
    for ((out, &x), &y) in out.iter_mut().zip(x).zip(y) {
        *out = libm::pow(x, y);
    }
}

/// Replaces each uniform by Φ⁻¹(u).
pub fn normal_scores(_level: Level, u: &mut [f64]) {
    u.iter_mut().for_each(|u| *u = quantile(*u));
}

/// Replaces each uniform by -ln(1 - u).
pub fn exponential_scores(_level: Level, u: &mut [f64]) {
    u.iter_mut().for_each(|u| *u = -libm::log1p(-*u));
}
