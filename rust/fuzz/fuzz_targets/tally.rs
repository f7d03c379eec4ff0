//! Tallies of any values and shapes are made and merged, or refused, and lose no sample.
#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use varred_core::job::Tally;
use varred_core::moments::Shape;
use varred_core::simd::Level;
use varred_fuzz::{Real, Whole, reals};

#[derive(Arbitrary, Debug)]
struct Samples {
    shape: [Whole; 4],
    counts: Vec<Whole>,
    values: Vec<Real>,
}

fn tally(samples: &Samples) -> Option<Tally> {
    let [columns, main, cross, tails] = samples.shape.map(Whole::size);
    let counts: Vec<_> = samples.counts.iter().map(|count| count.size()).collect();
    let size = counts.iter().fold(0usize, |sum, &k| sum.wrapping_add(k)).wrapping_mul(columns);
    let values: Vec<_> = reals(&samples.values).into_iter().cycle().take(size.min(2000)).collect();
    Tally::of(Level::best(), &values, &counts, Shape { columns, main, cross }, tails).ok()
}

fuzz_target!(|input: [Samples; 2]| {
    let total = |tally: &Tally| tally.moments.counts.iter().sum::<u64>();
    if let (Some(mut a), Some(b)) = (tally(&input[0]), tally(&input[1])) {
        let expected = total(&a) + total(&b);
        if a.merge(&b).is_ok() {
            assert_eq!(total(&a), expected);
        }
    }
});
