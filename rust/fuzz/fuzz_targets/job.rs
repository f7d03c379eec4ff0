//! Any job ends in a tally or an error, and its result is the same on every SIMD level.
#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use varred_core::Result;
use varred_core::driver::{self, Pool};
use varred_core::job::{Job, Map};
use varred_core::simd::Level;
use varred_core::streams::Key;
use varred_fuzz::{Design, Model, Real, Whole, reals, wholes};

/// Counted nanoseconds past which a job is valid but too slow to be worth running.
const SLOW: f64 = 3e5;

#[derive(Arbitrary, Debug)]
struct Input {
    points: Option<Design>,
    mirrored: bool,
    log_weight_shift: Option<Real>,
    centres: Vec<Real>,
    first: Whole,
    counts: Vec<Whole>,
    part: Option<(Whole, Whole)>,
    cross: Whole,
    tails: Whole,
    map: Option<(Model, Vec<Whole>, bool)>,
    model: Model,
}

fn build(input: &Input) -> Result<Job> {
    let map = input.map.as_ref().map(|(model, at, scores)| {
        model.build().map(|kernel| Map { kernel, coordinates: wholes(at), scores: *scores })
    });
    Ok(Job {
        points: input.points.as_ref().map(Design::build).transpose()?,
        mirrored: input.mirrored,
        map: map.transpose()?,
        log_weight_shift: input.log_weight_shift.map(Real::get),
        centres: reals(&input.centres),
        first: input.first.get(),
        counts: wholes(&input.counts),
        part: input.part.map(|(start, end)| start.get()..end.get()),
        cross: input.cross.size(),
        tails: input.tails.size(),
        ..Job::crude(input.model.build()?, Key::new(1, 0), 0)
    })
}

fn is_slow(job: &Job) -> bool {
    let kernels = job.map.iter().map(|map| &map.kernel).chain([&job.kernel]);
    let cost: f64 = kernels.map(|kernel| kernel.profile().cost.total() + 10.0).sum();
    let all: f64 = job.counts.iter().map(|&count| count as f64).sum();
    let leaves = job.part.as_ref().map_or(u64::MAX, |part| part.end.saturating_sub(part.start));
    let samples = all.min(leaves as f64 * job.kernel.profile().grain() as f64);
    all < 2e17 && cost * samples.max(64.0) > SLOW
}

fuzz_target!(|input: Input| {
    let Ok(job) = build(&input) else { return };
    if is_slow(&job) {
        return;
    }
    let pool = Pool::get(1).expect("one thread");
    let run = |level| driver::run(&Job { level, ..job.clone() }, &pool, || false).ok();
    let results: Vec<_> =
        Level::available().into_iter().map(|l| run(l).map(|t| t.moments)).collect();
    assert!(results.iter().all(|result| *result == results[0]), "{results:?}");
});
