//! The Poisson law.

use super::counts::{Counts, quantile};
use super::special::ln_poisson_mass;

struct Poisson(f64);

impl Counts for Poisson {
    fn cumulants(&self) -> [f64; 4] {
        [self.0, self.0, 1.0, 1.0]
    }

    fn largest(&self) -> f64 {
        f64::INFINITY
    }

    fn ln_mass(&self, k: f64) -> f64 {
        ln_poisson_mass(k, self.0)
    }

    fn ratio(&self, k: f64) -> f64 {
        self.0 / (k + 1.0)
    }
}

/// The quantile at Φ(z) of the Poisson law with a finite `mean` ≥ 0.
pub fn poisson_quantile(z: f64, mean: f64) -> f64 {
    if z.is_nan() || !(0.0..f64::INFINITY).contains(&mean) {
        f64::NAN
    } else if mean == 0.0 {
        0.0
    } else {
        quantile(&Poisson(mean), z)
    }
}

#[cfg(test)]
mod tests {
    use super::super::counts::tests::assert_steps;
    use super::*;

    #[test]
    fn every_step_is_in_its_place() {
        for mean in [1e-9, 0.3, 2.9, 10.0, 10.7, 17.3, 64.0, 99.9, 100.1, 1234.5] {
            let mass = |k: f64| libm::exp(k * libm::log(mean) - mean - libm::lgamma(k + 1.0));
            let masses: Vec<f64> = (0..3000).map(|k| mass(f64::from(k))).collect();
            assert_steps(&masses, |z| poisson_quantile(z, mean));
        }
    }

    #[test]
    fn extreme_arguments_end() {
        for z in [f64::NEG_INFINITY, -5.0, 0.0, 5.0, f64::INFINITY] {
            for mean in [0.0, 5e-324, 1e-300, 1e8, 1e18, 1e300] {
                assert!(poisson_quantile(z, mean) >= 0.0);
            }
            for mean in [-1.0, f64::INFINITY, f64::NAN] {
                assert!(poisson_quantile(z, mean).is_nan());
            }
        }
    }
}
