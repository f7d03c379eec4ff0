//! Inversion for a law on 0, 1, 2, ... with one mode, at a cost that does not grow with its mean.

use super::FARTHEST_SCORE;
use super::special::{ln_normal_tails, normal_cdf};
use libm::{exp, log};

/// Past this variance the expansion is trusted even next to a step: it errs by under 1e-8 of a
/// count at ordinary scores.
const HUGE_VARIANCE: f64 = 1e8;

/// A law of counts whose variance is at least half its mean.
pub trait Counts {
    /// The mean, the variance, and the third and fourth cumulants divided by the variance.
    fn cumulants(&self) -> [f64; 4];
    /// The largest value, which may be infinite.
    fn largest(&self) -> f64;
    /// ln P(k).
    fn ln_mass(&self, k: f64) -> f64;
    /// P(k + 1) / P(k).
    fn ratio(&self, k: f64) -> f64;
}

/// The least k with P(X ≤ k) ≥ Φ(z). The mean must be positive and finite.
pub fn quantile(law: &impl Counts, z: f64) -> f64 {
    if z.is_nan() {
        return z;
    }
    let z = z.clamp(-FARTHEST_SCORE, FARTHEST_SCORE);
    let [mean, variance, third, fourth] = law.cumulants();
    let square = z * z;
    let mut guess = mean.floor();
    if variance >= 10.0 && square < variance {
        // Cornish-Fisher with a continuity correction. Away from a step, its error cannot matter.
        let sigma = variance.sqrt();
        let second_order =
            (fourth * (square - 3.0) - 1.0) / 24.0 - third * third * (2.0 * square - 5.0) / 36.0;
        let x = mean + (sigma * z + third * (square - 1.0) / 6.0 + z * second_order / sigma + 0.5);
        let error = (4.0 + square * (2.0 + square)) / (80.0 * variance);
        guess = x.floor().clamp(0.0, law.largest());
        if variance > HUGE_VARIANCE || (x - guess > error && x - guess < 1.0 - error) {
            return guess;
        }
    }
    if mean < 100.0 && z < 4.0 {
        return count_up(law, normal_cdf(z));
    }
    let (ln_below, ln_above) = ln_normal_tails(z);
    search(guess, |k| match k {
        k if k < 0.0 => false,
        k if k >= law.largest() => true,
        k if k + 1.0 <= mean => ln_tail(law, k, false) >= ln_below,
        k => ln_tail(law, k + 1.0, true) <= ln_above,
    })
}

/// Adds up the masses from 0. `u` must be far enough from 1 for the rounded sum to reach it.
fn count_up(law: &impl Counts, u: f64) -> f64 {
    let mut mass = exp(law.ln_mass(0.0));
    let (mut k, mut sum) = (0.0, mass);
    while sum < u && k < law.largest() {
        mass *= law.ratio(k);
        sum += mass;
        k += 1.0;
    }
    k
}

/// ln P(X ≥ start) if `upward`, and otherwise ln P(X ≤ start). The masses must fall that way.
fn ln_tail(law: &impl Counts, start: f64, upward: bool) -> f64 {
    let (mut k, mut term, mut sum) = (start, 1.0, 1.0);
    while term > 1e-17 * sum && (upward || k > 0.0) {
        term *= if upward { law.ratio(k) } else { 1.0 / law.ratio(k - 1.0) };
        k += if upward { 1.0 } else { -1.0 };
        sum += term;
    }
    law.ln_mass(start) + log(sum)
}

/// The least whole number that has `reached`, by doubling steps from `guess` and then halving.
fn search(guess: f64, reached: impl Fn(f64) -> bool) -> f64 {
    let downward = reached(guess);
    let (mut near, mut step) = (guess, if downward { -1.0 } else { 1.0 });
    while reached(near + step) == downward {
        near += step;
        step *= 2.0;
    }
    let (mut low, mut high) = (near.min(near + step), near.max(near + step));
    while high - low > 1.0 {
        let middle = (0.5 * (low + high)).floor();
        if reached(middle) { high = middle } else { low = middle }
    }
    high
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Checks `quantile` just before and just after each step, against plainly summed masses.
    pub fn assert_steps(masses: &[f64], quantile: impl Fn(f64) -> f64) {
        for k in 0..masses.len() - 1 {
            let below: f64 = masses[..=k].iter().sum();
            let above: f64 = masses[k + 1..].iter().rev().sum();
            if below.min(above) < 1e-250 {
                continue;
            }
            let (mut low, mut high) = (-37.0, 0.0);
            for _ in 0..60 {
                let middle = 0.5 * (low + high);
                if normal_cdf(middle) < below.min(above) { low = middle } else { high = middle }
            }
            let z = if below < above { low } else { -low };
            assert_eq!(quantile(z - 1e-9), k as f64, "before the step at {z}");
            assert_eq!(quantile(z + 1e-9), k as f64 + 1.0, "after the step at {z}");
        }
    }
}
