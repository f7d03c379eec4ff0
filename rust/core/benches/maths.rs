//! The vector maths on blocks of 256 values, at the best level, beside the system's scalar maths.

use criterion::{Criterion, Throughput};
use std::hint::black_box;
use std::time::Duration;
use varred_core::maths;
use varred_core::simd::Level;
use varred_core::streams::{CHUNK, Generator, Key};

const BLOCK: usize = 256;

type Function = fn(Level, &[f64], &mut [f64]);

macro_rules! named {
    ($($name:ident),+) => { [$((stringify!($name), maths::$name as Function)),+] };
}

fn scalar(function: impl Fn(f64) -> f64, x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, &x)| *out = function(x));
}

fn main() {
    let level = Level::best();
    // Enough blocks that the branch predictor cannot learn where the tails are.
    let mut uniforms = vec![0.0; 8 * CHUNK as usize];
    for (coordinate, out) in (0..).zip(uniforms.chunks_mut(CHUNK as usize)) {
        Generator::new(Key::new(0, 0), coordinate).fill(level, 0, out);
    }
    let unary = named![
        exp, expm1, exp2, log, log1p, log2, log10, sin, cos, tan, tanh, expit, erf, erfc, ndtr,
        log_ndtr, ndtri
    ];
    let others: [(&str, Function); 6] = [
        ("pow", |level, x, out| maths::pow(level, x, x, out)),
        ("normal_scores", |level, x, out| {
            out.copy_from_slice(x);
            maths::normal_scores(level, out);
        }),
        ("exponential_scores", |level, x, out| {
            out.copy_from_slice(x);
            maths::exponential_scores(level, out);
        }),
        ("copy", |_, x, out| out.copy_from_slice(x)),
        ("scalar_exp", |_, x, out| scalar(f64::exp, x, out)),
        ("scalar_log", |_, x, out| scalar(f64::ln, x, out)),
    ];

    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(300))
        .sample_size(20)
        .nresamples(2000)
        .configure_from_args();
    let mut group = criterion.benchmark_group("maths");
    group.throughput(Throughput::Elements(BLOCK as u64));
    for (name, function) in unary.into_iter().chain(others) {
        let (mut blocks, mut out) = (uniforms.chunks(BLOCK).cycle(), [0.0; BLOCK]);
        group.bench_function(name, |bencher| {
            bencher.iter(|| function(level, blocks.next().unwrap(), black_box(&mut out)));
        });
    }
    group.finish();
    criterion.final_summary();
}
