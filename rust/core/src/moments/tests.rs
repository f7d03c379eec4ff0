use proptest::prelude::*;

use super::*;
use crate::job::Tally;
use crate::testing::seeded;

const SHAPE: Shape = Shape { columns: 2, main: 2, cross: 2 };

fn tally(level: Level, x: &[f64], y: &[f64]) -> Tally {
    Tally::of(level, &[x, y].concat(), &[x.len()], SHAPE, 1).unwrap()
}

fn deviations(x: &[f64]) -> Vec<f64> {
    let mean = x.iter().sum::<f64>() / x.len() as f64;
    x.iter().map(|x| x - mean).collect()
}

fn samples() -> impl Strategy<Value = (Vec<f64>, Vec<f64>)> {
    prop::collection::vec((-1.0..1.0f64, 0.0..1.0f64), 4..1500)
        .prop_map(|pairs| pairs.into_iter().map(|(x, y)| (x.exp(), x + y)).unzip())
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn merged_parts_match_the_definitions((x, y) in samples(), cut in 0.0..1.0f64) {
        let cut = 1 + (cut * (x.len() - 1) as f64) as usize;
        let mut whole = tally(Level::best(), &x[..cut], &y[..cut]);
        whole.merge(&tally(Level::best(), &x[cut..], &y[cut..])).unwrap();
        let (dx, dy) = (deviations(&x), deviations(&y));
        let [a, b] = whole.moments.columns[..] else { panic!("two columns") };
        let close = |found: f64, wanted: f64| (found - wanted).abs() < 1e-13 * x.len() as f64;
        prop_assert!(close(a.mean, x[0] - dx[0]));
        for (power, sum) in (2..).zip(a.sums) {
            prop_assert!(close(sum * a.unit.powi(power), dx.iter().map(|d| d.powi(power)).sum()));
        }
        let product = dx.iter().zip(&dy).map(|(a, b)| a * b).sum();
        prop_assert!(close(whole.moments.products[1] * a.unit * b.unit, product));
        prop_assert!(close(whole.moments.products[2] * a.unit * b.unit, product));
        let mut sorted = x.clone();
        sorted.sort_by(f64::total_cmp);
        prop_assert_eq!((a.min, a.max), (sorted[0], sorted[x.len() - 1]));
        prop_assert_eq!(&whole.tails[0].lowest()[..], &sorted[..KEPT.min(x.len())]);
        sorted.reverse();
        prop_assert_eq!(&whole.tails[0].highest()[..], &sorted[..KEPT.min(x.len())]);
    }

    #[test]
    fn all_levels_give_the_same_bits((x, y) in samples()) {
        for level in Level::available() {
            prop_assert_eq!(tally(level, &x, &y).moments, tally(Level::Portable, &x, &y).moments);
        }
    }

    #[test]
    fn a_power_of_two_changes_only_the_unit((x, y) in samples(), power in -900..900) {
        let factor = 2f64.powi(power);
        let scaled: Vec<_> = x.iter().map(|x| x * factor).collect();
        let (plain, far) = (tally(Level::best(), &x, &y), tally(Level::best(), &scaled, &y));
        prop_assert_eq!(plain.moments.columns[0].sums, far.moments.columns[0].sums);
        prop_assert_eq!(plain.moments.columns[0].unit * factor, far.moments.columns[0].unit);
        prop_assert_eq!(plain.moments.products, far.moments.products);
    }

    #[test]
    fn a_constant_has_its_own_mean_and_no_spread(value in -1e300..1e300f64, n in 1..700usize) {
        let column = tally(Level::best(), &vec![value; n], &vec![0.1; n]).moments.columns[0];
        prop_assert_eq!((column.mean, column.sums), (value, [0.0; 3]));
    }
}

#[test]
fn empty_groups_keep_their_places() {
    let shape = Shape { columns: 1, main: 1, cross: 0 };
    let tally = Tally::of(Level::best(), &[1.0, 3.0, 7.0], &[0, 0, 2, 0, 1, 0], shape, 0).unwrap();
    assert_eq!(tally.moments.counts, [0, 0, 2, 0, 1, 0]);
    assert_eq!((tally.moments.columns[2].mean, tally.moments.columns[4].mean), (2.0, 7.0));
}
