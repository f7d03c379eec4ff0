use proptest::prelude::*;

use super::*;
use crate::streams::CHUNK;
use crate::testing::seeded;

/// One dimension of some of a group's points, read `step` at a time.
fn read(
    points: &dyn Points,
    (level, key): (Level, Key),
    (dimension, group): (usize, usize),
    indices: Range<u64>,
    step: usize,
) -> Vec<f64> {
    let mut out = vec![0.0; (indices.end - indices.start) as usize];
    let mut noise = Generator::new(key, dimension as u64);
    for (k, out) in out.chunks_mut(step).enumerate() {
        let done = (k * step) as u64;
        let runs = vec![Run { group, index: indices.start + done, lanes: 0..out.len() }];
        points.fill(dimension, &Block { level, key, sample: done, runs }, &mut noise, out);
    }
    out
}

fn first(points: &dyn Points, seed: u64, dimension: usize, size: u64) -> Vec<f64> {
    let job = (Level::best(), Key::new(seed.into(), 0));
    read(points, job, (dimension, 0), 0..size, CHUNK as usize)
}

fn fills_every_cell(cells: impl Iterator<Item = usize>) -> bool {
    let mut cells: Vec<_> = cells.collect();
    cells.sort_unstable();
    cells.iter().enumerate().all(|(k, &cell)| k == cell)
}

/// The mean, the variance and the kurtosis.
fn moments(x: &[f64]) -> [f64; 3] {
    let mean = x.iter().sum::<f64>() / x.len() as f64;
    let central = |k| x.iter().map(|x| (x - mean).powi(k)).sum::<f64>() / x.len() as f64;
    [mean, central(2), central(4) / central(2).powi(2)]
}

/// Checks independent values against a normal law of mean 0, each moment to 4 standard errors.
fn assert_normal(x: &[f64], variance: f64) {
    let ([mean, seen, kurtosis], n) = (moments(x), x.len() as f64);
    assert!(mean.abs() < 4.0 * (variance / n).sqrt(), "mean {mean}");
    assert!((seen / variance - 1.0).abs() < 4.0 * (2.0 / n).sqrt(), "{seen} for {variance}");
    assert!((kurtosis - 3.0).abs() < 4.0 * (24.0 / n).sqrt(), "kurtosis {kurtosis}");
}

#[test]
fn a_scrambled_net_errs_as_independently_jittered_cells_do() {
    let (sobol, size) = (Sobol::new(vec![0, 1, 2], true), 512);
    for dimension in [0, 2] {
        let error = |seed| first(&sobol, seed, dimension, size).iter().map(|u| u - 0.5).sum();
        assert_normal(&(0..4000).map(error).collect::<Vec<f64>>(), 1.0 / 12.0 / size as f64);
    }
}

#[test]
fn latin_coordinates_pair_as_under_random_permutations() {
    for size in [100, 256, 257] {
        let (latin, n) = (Latin::new(vec![0, 1], size).unwrap(), size as f64);
        let covariance = |seed| {
            let centred = |k| first(&latin, seed, k, size).into_iter().map(|u| (u * n).floor());
            centred(0).zip(centred(1)).map(|(a, b)| a * b - (n - 1.0).powi(2) / 4.0).sum()
        };
        // The variance of Spearman's statistic.
        let variance = (n * (n * n - 1.0) / 12.0).powi(2) / (n - 1.0);
        assert_normal(&(0..4000).map(covariance).collect::<Vec<f64>>(), variance);
    }
}

#[test]
fn each_point_is_uniform() {
    let sets: [&dyn Points; 2] = [&Sobol::new(vec![0], true), &Latin::new(vec![0], 5).unwrap()];
    // The last scale looks at the digits past the 32nd.
    for (points, scale) in sets.into_iter().flat_map(|p| [(p, 1.0), (p, 2f64.powi(32))]) {
        let mut counts = [[0.0; 10]; 5];
        for seed in 0..10_000 {
            for (counts, u) in counts.iter_mut().zip(first(points, seed, 0, 5)) {
                counts[((u * scale).fract() * 10.0) as usize] += 1.0;
            }
        }
        // A count has a standard error of 30.
        assert!(counts.as_flattened().iter().all(|count| f64::abs(count - 1000.0) < 4.0 * 30.0));
    }
}

#[test]
fn sets_refuse_points_that_they_lack() {
    let sobol = Sobol::new((0..30_000).collect(), true);
    assert_eq!(sobol.coordinates().len(), 21_201);
    assert!(sobol.check(Sobol::MOST_POINTS - 5, &[5, 1]).is_ok());
    assert!(sobol.check(Sobol::MOST_POINTS - 5, &[1, 6]).is_err());
    assert!(Latin::new(vec![0], 7).unwrap().check(3, &[5]).is_err());
    assert!(Latin::new(vec![0], 0).is_err() && Latin::new(vec![0], 1 << 32).is_err());
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn any_aligned_stretch_of_a_sequence_is_a_net(seed: u128, last: bool, at: u32, split in 0..=8) {
        let start = if last { Sobol::MOST_POINTS - 256 } else { u64::from(at) >> 8 << 8 };
        let (sobol, job) = (Sobol::new(vec![0, 1], true), (Level::best(), Key::new(seed, 0)));
        let [x, y] = [0, 1].map(|k| read(&sobol, job, (k, 3), start..start + 256, 256));
        let cell = |u: f64, digits: i32| (u * 2f64.powi(digits)) as usize;
        let boxes = x.iter().zip(y).map(|(&x, y)| cell(x, split) << (8 - split) | cell(y, 8 - split));
        prop_assert!(fills_every_cell(boxes));
    }

    #[test]
    fn a_latin_coordinate_fills_every_cell(seed: u64, size in prop_oneof![1..10u64, 1..9000u64]) {
        let points = first(&Latin::new(vec![0], size).unwrap(), seed, 0, size);
        prop_assert!(fills_every_cell(points.iter().map(|u| (u * size as f64) as usize)));
    }

    #[test]
    fn points_do_not_depend_on_how_they_are_read(
        seed: u128,
        start in 0..Latin::MOST_POINTS - 300,
        step in 1..300usize,
    ) {
        let (key, size) = (Key::new(seed, 0), start + 300);
        let sets: [&dyn Points; 2] =
            [&Sobol::new((0..40).collect(), true), &Latin::new((0..40).collect(), size).unwrap()];
        for points in sets {
            let whole = read(points, (Level::Portable, key), (39, 1), start..size, 300);
            prop_assert!(whole.iter().all(|&u| 0.0 < u && u < 1.0));
            for level in Level::available() {
                prop_assert_eq!(&read(points, (level, key), (39, 1), start..size, step), &whole);
            }
        }
    }
}
