//! The binomial law.

use super::counts::{Counts, quantile};
use super::special::ln_poisson_mass;

/// Invariant: 0 < p ≤ ½, and n is a whole number ≥ 1.
struct Binomial {
    n: f64,
    p: f64,
}

impl Counts for Binomial {
    fn cumulants(&self) -> [f64; 4] {
        let (mean, q) = (self.n * self.p, 1.0 - self.p);
        [mean, mean * q, q - self.p, 1.0 - 6.0 * self.p * q]
    }

    fn largest(&self) -> f64 {
        self.n
    }

    fn ln_mass(&self, k: f64) -> f64 {
        let Self { n, p } = *self;
        if k == 0.0 {
            return n * libm::log1p(-p);
        }
        // Two Poisson counts, given their total.
        ln_poisson_mass(k, n * p) + ln_poisson_mass(n - k, n - n * p) - ln_poisson_mass(n, n)
    }

    fn ratio(&self, k: f64) -> f64 {
        (self.n - k) * self.p / ((k + 1.0) * (1.0 - self.p))
    }
}

/// The quantile at Φ(z) of the count of successes in ⌊n⌋ < 2⁶⁴ trials of probability `p`.
pub fn binomial_quantile(z: f64, n: f64, p: f64) -> f64 {
    let n = n.floor();
    if z.is_nan() || !(0.0..u64::MAX as f64).contains(&n) || !(0.0..=1.0).contains(&p) {
        f64::NAN
    } else if p > 0.5 {
        n - binomial_quantile(-z, n, 1.0 - p)
    } else if n * p == 0.0 {
        0.0
    } else {
        quantile(&Binomial { n, p }, z)
    }
}

#[cfg(test)]
mod tests {
    use super::super::counts::tests::assert_steps;
    use super::*;
    use libm::{exp, lgamma, log, log1p};

    #[test]
    fn every_step_is_in_its_place() {
        for trials in [1, 2, 7, 40, 41, 63, 100, 250, 2000] {
            for p in [1e-6, 0.01, 0.1, 0.21, 0.35, 0.5, 0.77, 0.999] {
                let n = f64::from(trials);
                let mass = |k: f64| {
                    let ways = lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0);
                    exp(ways + k * log(p) + (n - k) * log1p(-p))
                };
                let masses: Vec<f64> = (0..=trials).map(|k| mass(f64::from(k))).collect();
                assert_steps(&masses, |z| binomial_quantile(z, n, p));
            }
        }
    }

    #[test]
    fn extreme_arguments_end() {
        for z in [f64::NEG_INFINITY, -5.0, 0.0, 5.0, f64::INFINITY] {
            for n in [0.0, 1.0, 1e9, 1e19] {
                for p in [0.0, 5e-324, 1e-17, 1e-12, 0.5, 1.0] {
                    assert!((0.0..=n).contains(&binomial_quantile(z, n, p)));
                }
            }
            assert!(binomial_quantile(z, -1.0, 0.5).is_nan());
            assert!(binomial_quantile(z, 3.0, 1.5).is_nan());
        }
    }
}
