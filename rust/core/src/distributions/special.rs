//! Scalar functions that the laws share. They use `libm`, which gives the same bits everywhere.

use libm::{erfc, lgamma, log, log1p};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The polynomial with these coefficients, lowest first.
pub fn polynomial(x: f64, coefficients: &[f64]) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, c| sum * x + c)
}

/// Φ(z).
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * erfc(-z * FRAC_1_SQRT_2)
}

/// ln Φ(z) and ln Φ(-z).
pub fn ln_normal_tails(z: f64) -> (f64, f64) {
    let tail = normal_cdf(-z.abs());
    let (small, large) = (log(tail), log1p(-tail));
    if z < 0.0 { (small, large) } else { (large, small) }
}

/// ln Γ(1 + k), also where 1 + k would round away the digits of k.
pub fn ln_factorial(k: f64) -> f64 {
    // -γ, ζ(2)/2, -ζ(3)/3, ζ(4)/4, -ζ(5)/5
    const SERIES: [f64; 5] = [
        -0.577_215_664_901_532_9,
        0.822_467_033_424_113_2,
        -0.400_685_634_386_531_4,
        0.270_580_808_427_784_5,
        -0.207_385_551_028_674,
    ];
    if k < 1e-3 { k * polynomial(k, &SERIES) } else { lgamma(1.0 + k) }
}

/// ln(meanᵏ e^(-mean) / k!) for any real k ≥ 0.
///
/// For a large k the three terms cancel, so they are regrouped around Stirling's series.
pub fn ln_poisson_mass(k: f64, mean: f64) -> f64 {
    const STIRLING: [f64; 5] =
        [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0];
    if k == 0.0 {
        return -mean;
    }
    if k < 15.0 {
        return k * log(mean) - mean - ln_factorial(k);
    }
    let v = (k - mean) / (k + mean);
    let deviance = if v.abs() < 0.1 {
        let odd_terms =
            (1..=8).rev().fold(0.0, |sum, j| (sum + 1.0 / f64::from(2 * j + 1)) * v * v);
        v * (k - mean + 2.0 * k * odd_terms)
    } else {
        k * log(k / mean) + mean - k
    };
    -deviance - 0.5 * log(TAU * k) - polynomial(1.0 / (k * k), &STIRLING) / k
}
