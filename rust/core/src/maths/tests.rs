use super::*;
use crate::simd::Level;
use crate::streams::{SMALLEST, to_uniform};
use crate::testing::seeded;
use proptest::prelude::*;
use std::f64::consts::FRAC_1_SQRT_2;

type Unary = fn(Level, &[f64], &mut [f64]);
type Scalar = fn(f64) -> f64;

/// Functions with a counterpart in `libm`, and the units in the last place that may part the two.
const AGAINST_LIBM: [(Unary, Scalar, u64); 13] = [
    (exp, libm::exp, 1),
    (exp2, libm::exp2, 1),
    (expm1, libm::expm1, 2),
    (log, libm::log, 2),
    (log1p, libm::log1p, 2),
    (log2, libm::log2, 2),
    (log10, libm::log10, 2),
    (sin, libm::sin, 2),
    (cos, libm::cos, 2),
    (tan, libm::tan, 4),
    (tanh, libm::tanh, 5),
    (erf, libm::erf, 2),
    (erfc, libm::erfc, 10),
];

const OTHERS: [Unary; 6] = [expit, ndtr, log_ndtr, ndtri, normal_of, exponential_of];

fn normal_of(level: Level, u: &[f64], out: &mut [f64]) {
    out.copy_from_slice(u);
    normal_scores(level, out);
}

fn exponential_of(level: Level, u: &[f64], out: &mut [f64]) {
    out.copy_from_slice(u);
    exponential_scores(level, out);
}

fn run(function: Unary, level: Level, x: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; x.len()];
    function(level, x, &mut out);
    out
}

/// The count of doubles from one to the other. All NaNs are alike, and the zeros differ.
fn distance(a: f64, b: f64) -> u64 {
    if a.is_nan() && b.is_nan() { 0 } else { a.to_bits().abs_diff(b.to_bits()) }
}

fn number() -> impl Strategy<Value = f64> {
    prop_oneof![
        prop::num::f64::ANY,
        0.0..1.0,
        -8.0..8.0,
        -800.0..800.0,
        (-9..9).prop_map(f64::from)
    ]
}

fn draw() -> impl Strategy<Value = f64> {
    (any::<u64>(), 0..64).prop_map(|(bits, zeros)| to_uniform(bits >> zeros))
}

#[test]
fn every_length_gives_the_values_of_lone_elements() {
    // Runs of common operands, runs of rare ones, and a mixture.
    let rare = [1e-3, 1e-310, -1e15, 720.0, 0.999, 1e-30, f64::NAN];
    let x: Vec<f64> = (0..560)
        .map(|i| if i % 11 == 0 || i / 100 == 2 { rare[i % 7] } else { i as f64 / 561.0 })
        .collect();
    for function in AGAINST_LIBM.map(|case| case.0).into_iter().chain(OTHERS) {
        let alone: Vec<f64> = x.iter().map(|&x| run(function, Level::Portable, &[x])[0]).collect();
        for level in Level::available() {
            for length in 0..=x.len() {
                let values = run(function, level, &x[..length]);
                assert!(values.iter().zip(&alone).all(|(&a, &b)| distance(a, b) == 0), "{length}");
            }
        }
    }
}

#[test]
#[should_panic(expected = "differ in length")]
fn unequal_lengths_are_refused() {
    exp(Level::best(), &[0.0; 3], &mut [0.0; 2]);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn levels_agree(x in prop::collection::vec(number(), 0..600)) {
        for function in AGAINST_LIBM.map(|case| case.0).into_iter().chain(OTHERS) {
            let portable = run(function, Level::Portable, &x);
            for level in Level::available() {
                for (value, &expected) in run(function, level, &x).into_iter().zip(&portable) {
                    prop_assert_eq!(distance(value, expected), 0);
                }
            }
        }
    }

    #[test]
    fn values_are_close_to_those_of_libm(x in prop::collection::vec(number(), 0..2000)) {
        for (case, (function, reference, bound)) in AGAINST_LIBM.into_iter().enumerate() {
            for (value, &x) in run(function, Level::best(), &x).into_iter().zip(&x) {
                prop_assert!(distance(value, reference(x)) <= bound, "case {case} at {x:e}");
            }
        }
    }

    #[test]
    fn powers_are_close_to_those_of_libm(pairs in prop::collection::vec((number(), number()), 0..2000)) {
        let (x, y): (Vec<f64>, Vec<f64>) = pairs.iter().copied().unzip();
        let (mut best, mut out) = (x.clone(), x.clone());
        pow(Level::best(), &x, &y, &mut best);
        for level in Level::available() {
            pow(level, &x, &y, &mut out);
            for (i, &(x, y)) in pairs.iter().enumerate() {
                prop_assert_eq!(distance(out[i], best[i]), 0);
                prop_assert!(distance(out[i], libm::pow(x, y)) <= 1, "{x:e} to the {y:e}");
            }
        }
    }

    #[test]
    fn normal_scores_invert_the_law_and_mirror_exactly(u in prop::collection::vec(draw(), 0..600)) {
        let mirrored: Vec<f64> = u.iter().map(|u| 1.0 - u).collect();
        let scores = run(normal_of, Level::best(), &u);
        prop_assert_eq!(&scores, &run(ndtri, Level::best(), &u));
        for (i, opposite) in run(normal_of, Level::best(), &mirrored).into_iter().enumerate() {
            let z = scores[i];
            prop_assert_eq!(z, -opposite);
            // A relative error in z grows about z² times in the probability.
            let error = 0.5 * libm::erfc(-z * FRAC_1_SQRT_2) / u[i] - 1.0;
            prop_assert!(error.abs() <= 8.0 * f64::EPSILON * (1.0 + z * z), "{:e}", u[i]);
        }
    }

    #[test]
    fn exponential_scores_keep_their_relative_accuracy(
        draws in prop::collection::vec((draw(), 0.5..1.0), 0..1000),
    ) {
        let off_grid = |&(u, share): &(f64, f64)| (u * share).max(SMALLEST);
        let u: Vec<f64> = draws.iter().flat_map(|pair| [off_grid(pair), 1.0 - pair.0]).collect();
        for (score, u) in run(exponential_of, Level::best(), &u).into_iter().zip(u) {
            prop_assert!(distance(score, -libm::log1p(-u)) <= 4, "{u:e}");
        }
    }
}
