//! The driver: the same bits whatever it runs on, and clean ends.

use std::sync::Arc;

use varred_core::draws::Kind;
use varred_core::driver::{Pool, run};
use varred_core::job::Job;
use varred_core::points::Strata;
use varred_core::simd::Level;
use varred_core::streams::{CHUNK, Key};
use varred_core::tape::{Node, Op, Operation, Tape};
use varred_core::{Error, problems};

fn asian(n: u64) -> Job {
    let parameters = [100.0, 100.0, 0.05, 0.2, 1.0, 8.0];
    let kernel = problems::kernel("gbm_asian", &parameters, Vec::new(), &[0, 1]).unwrap();
    Job { cross: 1, tails: 2, ..Job::crude(Arc::new(kernel), Key::new(7, 0), n) }
}

#[test]
fn moments_do_not_depend_on_threads_or_level() {
    let strata = Strata::new(vec![(0, vec![0.1, 0.5]), (3, vec![0.25])]).unwrap();
    let counts = vec![9000, 3, 20_000, 0, 4096, 777];
    let stratified = Job { points: Some(Arc::new(strata)), counts, ..asian(0) };
    let paired = Job { mirrored: true, first: 13, ..asian(30_001) };
    for job in [asian(50_003), paired, stratified] {
        let reference = run(&job, &Pool::get(1).unwrap(), || false).unwrap();
        assert_eq!(reference.moments.counts, job.counts);
        for level in Level::available() {
            for threads in [1, 2, 7] {
                let job = Job { level, ..job.clone() };
                let tally = run(&job, &Pool::get(threads).unwrap(), || false).unwrap();
                assert_eq!(tally.moments, reference.moments);
                assert_eq!(tally.tails[1].highest(), reference.tails[1].highest());
            }
        }
    }
}

#[test]
fn a_short_job_has_the_bits_of_its_halves() {
    // The calling thread takes part in both halves, but the whole is too long for that.
    let (whole, pool) = (asian(300 * CHUNK + 5), Pool::get(3).unwrap());
    let part = |leaves| run(&Job { part: Some(leaves), ..whole.clone() }, &pool, || false).unwrap();
    let mut halves = part(0..150);
    halves.merge(&part(150..301)).unwrap();
    assert_eq!(halves.moments, run(&whole, &pool, || false).unwrap().moments);
}

#[test]
fn a_later_job_goes_on_where_an_earlier_one_ended() {
    let pool = Pool::get(2).unwrap();
    let whole = run(&asian(10_000), &pool, || false).unwrap();
    let mut parts = run(&asian(4099), &pool, || false).unwrap();
    parts.merge(&run(&Job { first: 4099, ..asian(5901) }, &pool, || false).unwrap()).unwrap();
    assert_eq!(parts.tails[0].highest(), whole.tails[0].highest());
    assert!((parts.moments.columns[0].mean - whole.moments.columns[0].mean).abs() < 1e-13);
}

#[test]
fn an_interrupt_ends_a_job_that_would_take_years() {
    let result = run(&asian(1 << 55), &Pool::get(2).unwrap(), || true);
    assert!(matches!(result, Err(Error::Cancelled)));
}

#[test]
fn the_first_bad_sample_is_reported_on_any_count_of_threads() {
    let apply = |name, args: &[usize]| Node {
        operation: Operation::Apply(Op::named(name).unwrap()),
        args: args.to_vec(),
    };
    let leaf = |operation| Node { operation, args: Vec::new() };
    let nodes = vec![
        leaf(Operation::Draw(Kind::Normal, 5)),
        leaf(Operation::Const(4.0)),
        apply("add", &[0, 1]),
        apply("log", &[2]),
    ];
    let tape = Arc::new(Tape::compile(nodes, vec![0, 3]).unwrap());
    // A short job and a long one share out their work differently.
    let cases = [(1, 10_000_000), (2, 10_000_000), (7, 10_000_000), (2, 500_000), (7, 500_000)];
    let faults = cases.map(|(threads, n)| {
        let job = Job::crude(tape.clone(), Key::new(1, 0), n);
        match run(&job, &Pool::get(threads).unwrap(), || false) {
            Err(Error::NonFinite { column: 1, scores, .. }) => scores,
            other => panic!("expected a fault in column 1, got {other:?}"),
        }
    });
    assert!(matches!(faults[0][..], [(5, z)] if z < -4.0));
    assert!(faults.iter().all(|fault| *fault == faults[0]));
}
