//! One coordinate of each point set, on blocks of 256 samples, beside an independent one.

use criterion::{Criterion, Throughput};
use std::hint::black_box;
use std::time::Duration;
use varred_core::points::{Block, Latin, Points, Run, Sobol};
use varred_core::simd::Level;
use varred_core::streams::{Generator, Key};

const BLOCK: usize = 256;
const SIZE: u64 = 1 << 20;

fn main() -> varred_core::Result<()> {
    let sets: [(&str, Option<&dyn Points>); 4] = [
        ("independent", None),
        ("sobol", Some(&Sobol::new(vec![0, 1, 2], true))),
        ("latin", Some(&Latin::new(vec![0, 1, 2], SIZE)?)),
        // Just past a power of two, the permutation's walks are longest.
        ("latin_worst_size", Some(&Latin::new(vec![0, 1, 2], SIZE + 1)?)),
    ];
    let mut criterion = Criterion::default().measurement_time(Duration::from_millis(500));
    criterion = criterion.warm_up_time(Duration::from_millis(200)).configure_from_args();
    let mut group = criterion.benchmark_group("points");
    group.throughput(Throughput::Elements(BLOCK as u64)).nresamples(2000);
    for (name, points) in sets {
        let runs = vec![Run { group: 0, index: 0, lanes: 0..BLOCK }];
        let mut block = Block { level: Level::best(), key: Key::new(0, 0), sample: 0, runs };
        let (mut noise, mut out) = (Generator::new(block.key, 2), [0.0; BLOCK]);
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                block.sample = (block.sample + BLOCK as u64) % SIZE;
                block.runs[0].index = block.sample;
                match points {
                    Some(points) => points.fill(2, &block, &mut noise, black_box(&mut out)),
                    None => noise.fill(block.level, block.sample, black_box(&mut out)),
                }
            });
        });
    }
    group.finish();
    criterion.final_summary();
    Ok(())
}
