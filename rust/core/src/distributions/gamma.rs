//! The gamma law of scale 1.

use super::FARTHEST_SCORE;
use super::special::{ln_factorial, ln_normal_tails, ln_poisson_mass, polynomial};
use libm::{exp, expm1, log, log1p};

/// The quantile at Φ(z) of the gamma law with a finite shape `a` ≥ 0.
pub fn gamma_quantile(z: f64, a: f64) -> f64 {
    if z.is_nan() || !(0.0..f64::INFINITY).contains(&a) {
        return f64::NAN;
    }
    if a == 0.0 {
        return 0.0;
    }
    let z = z.clamp(-FARTHEST_SCORE, FARTHEST_SCORE);
    if a >= 500.0 && z * z <= 0.04 * a {
        return asymptotic(z, a);
    }
    let (ln_below, ln_above) = ln_normal_tails(z);
    // P(X ≤ x) is at most xᵃ/a!, and equals it to within a factor 1 - x.
    let least = exp((ln_below + ln_factorial(a)) / a);
    if least < 1e-17 {
        return least;
    }
    let guess = if a >= 1.0 {
        let root = 1.0 - 1.0 / (9.0 * a) + z / (3.0 * a.sqrt());
        a * root * root * root
    } else {
        let far = log(a) - ln_factorial(a) - ln_above;
        if far > 1.0 { far + (a - 1.0) * log(far) } else { 0.0 }
    };

    // Halley's method on the log of the smaller tail, which is concave in ln x.
    let upper = z > 0.0;
    let (target, sign) = if upper { (ln_above, -1.0) } else { (ln_below, 1.0) };
    let mut x = least.max(guess);
    for _ in 0..50 {
        let ln_mass = ln_poisson_mass(a, x);
        let ln_tail = ln_tail(a, x, ln_mass, upper);
        let slope = sign * a * exp(ln_mass - ln_tail);
        let bend = a - x - slope;
        let newton = (target - ln_tail) / slope;
        let step = (newton / (1.0 + 0.5 * newton * bend).clamp(0.5, 2.0)).min(2.0);
        x *= exp(step);
        if step.abs() * (1.0 + bend.abs() + x.sqrt()) < 2e-5 {
            break;
        }
    }
    x
}

/// Temme's asymptotic inversion, for a large shape and |z| up to √a/5.
fn asymptotic(z: f64, a: f64) -> f64 {
    const FIRST: [f64; 6] =
        [-1.0 / 3.0, 1.0 / 36.0, 1.0 / 1620.0, -7.0 / 6480.0, 5.0 / 18144.0, -11.0 / 382_725.0];
    const SECOND: [f64; 5] = [
        -7.0 / 405.0,
        -7.0 / 2592.0,
        533.0 / 204_120.0,
        -1579.0 / 2_099_520.0,
        109.0 / 1_749_600.0,
    ];
    const THIRD: [f64; 3] = [449.0 / 102_060.0, -63_149.0 / 20_995_200.0, 29_233.0 / 36_741_600.0];
    // (λ - 1)/η, where η²/2 = λ - 1 - ln λ.
    const RATIO: [f64; 9] = [
        1.0,
        1.0 / 3.0,
        1.0 / 36.0,
        -1.0 / 270.0,
        1.0 / 4320.0,
        1.0 / 17010.0,
        -139.0 / 5_443_200.0,
        1.0 / 204_120.0,
        -571.0 / 2_351_462_400.0,
    ];
    let start = z / a.sqrt();
    let terms =
        [start, polynomial(start, &FIRST), polynomial(start, &SECOND), polynomial(start, &THIRD)];
    let eta = polynomial(1.0 / a, &terms);
    a + a * eta * polynomial(eta, &RATIO)
}

/// ln P(X > x) if `upper`, and otherwise ln P(X ≤ x), given `ln_mass` = ln(xᵃ e⁻ˣ / a!).
fn ln_tail(a: f64, x: f64, ln_mass: f64, upper: bool) -> f64 {
    // The series is the quicker, and serves until the upper tail is too small to be a difference.
    let beyond = x > a + 2.0 + 2.0 * a.sqrt();
    let direct = if beyond {
        ln_mass + log(a * continued_fraction(a, x))
    } else if a < 1.0 {
        ln_mass_near_zero(a, x)
    } else {
        let (mut k, mut term, mut sum) = (a, 1.0, 1.0);
        while term > 1e-17 * sum {
            k += 1.0;
            term *= x / k;
            sum += term;
        }
        ln_mass + log(sum)
    };
    if beyond == upper { direct } else { log(-expm1(direct)) }
}

/// ln P(X ≤ x) as a sum of terms of order `a`, so that a small shape loses no digits.
fn ln_mass_near_zero(a: f64, x: f64) -> f64 {
    let (mut k, mut power, mut sum) = (0.0, 1.0_f64, 0.0);
    while power.abs() > 1e-17 {
        k += 1.0;
        power *= -x / k;
        sum += power / (a + k);
    }
    a * log(x) - ln_factorial(a) + log1p(a * sum)
}

/// Γ(a, x) / (xᵃ e⁻ˣ) for x > a + 1: Legendre's fraction, by Lentz's method.
fn continued_fraction(a: f64, x: f64) -> f64 {
    let mut denominator = x + 1.0 - a;
    let (mut c, mut d) = (f64::INFINITY, 1.0 / denominator);
    let mut value = d;
    for k in (1..500).map(f64::from) {
        let numerator = k * (a - k);
        denominator += 2.0;
        d = 1.0 / (denominator + numerator * d);
        c = denominator + numerator / c;
        value *= c * d;
        if (c * d - 1.0).abs() < 4e-16 {
            break;
        }
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_with_closed_forms() {
        for z in (-74..=74).map(|i| 0.5 * f64::from(i)) {
            let exponential = -ln_normal_tails(z).1;
            assert!((gamma_quantile(z, 1.0) / exponential - 1.0).abs() < 1e-12, "{z}");
            // Shape 2 has the upper tail (1 + x)e⁻ˣ.
            let x = gamma_quantile(z, 2.0);
            assert!((x - log1p(x) - exponential).abs() < 1e-13 * x, "{z}");
        }
    }

    #[test]
    fn increasing_and_finite_for_any_shape() {
        for a in [5e-324, 1e-300, 1e-9, 0.01, 0.99, 1.0, 14.9, 499.0, 500.0, 3e4, 1e18, 1e300] {
            let x: Vec<f64> = (-400..=400).map(|i| gamma_quantile(0.1 * f64::from(i), a)).collect();
            assert!(x.is_sorted() && x[0] >= 0.0 && x[800].is_finite(), "{a}");
        }
        assert!(gamma_quantile(0.0, -1.0).is_nan());
    }
}
