//! Nanoseconds for a value of a stream, and for a sample of each kernel and of a tape.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use varred_core::draws::Kind;
use varred_core::driver::{Pool, run};
use varred_core::job::Job;
use varred_core::kernel::Kernel;
use varred_core::problems;
use varred_core::simd::Level;
use varred_core::streams::{CHUNK, Generator, Key};
use varred_core::tape::{Node, Op, Operation, Tape};

const SAMPLES: u64 = 1 << 17;

fn streams(c: &mut Criterion) {
    let mut group = c.benchmark_group("streams");
    group.throughput(Throughput::Elements(CHUNK));
    for level in Level::available() {
        let mut generator = Generator::new(Key::new(1, 0), 0);
        let (mut out, mut sample) = (vec![0.0; 256], 0);
        group.bench_function(level.name(), |b| {
            b.iter(|| {
                for _ in 0..CHUNK / 256 {
                    generator.fill(level, sample, black_box(&mut out));
                    sample += 256;
                }
            })
        });
    }
}

fn time_jobs(c: &mut Criterion, name: &str, kernels: Vec<(&str, Arc<dyn Kernel>)>) {
    let (mut group, pool) = (c.benchmark_group(name), Pool::get(1).unwrap());
    group.throughput(Throughput::Elements(SAMPLES));
    for (name, kernel) in kernels {
        let job = Job::crude(kernel, Key::new(1, 0), SAMPLES);
        group.bench_function(name, |b| b.iter(|| run(&job, &pool, || false).unwrap()));
    }
}

fn kernels(c: &mut Criterion) {
    let storms = (1..30).scan((0.0, (-2.9f64).exp()), |(sum, p), k| {
        (*sum, *p) = (*sum + *p, *p * 2.9 / f64::from(k));
        Some(*sum)
    });
    let rainfall: Vec<_> = [0.8, 3.0, 5.0].into_iter().chain(storms).collect();
    let problems: [(&str, &[f64]); 10] = [
        ("exp_integral", &[]),
        ("quarter_circle", &[]),
        ("bridge", &[1.0, 2.0, 3.0, 1.0, 2.0]),
        ("sqrt_abs_sum", &[]),
        ("damped_sine", &[1000.0]),
        ("queue_delay", &[10.0, 1.0, 1.25]),
        ("binomial_asian", &[50.0, 50.0, 1.2, 0.9, 0.5, 10.0]),
        ("gbm_asian", &[100.0, 100.0, 0.05, 0.2, 1.0, 64.0]),
        ("exponential_race", &[10.0, 1.0, 1.0, 1.0, 1.0]),
        ("rainfall", &rainfall),
    ];
    let kernels = problems.map(|(name, parameters)| {
        let kernel = problems::kernel(name, parameters, Vec::new(), &[0]).unwrap();
        (name, Arc::new(kernel) as Arc<dyn Kernel>)
    });
    time_jobs(c, "kernel", kernels.into());
}

#[derive(Default)]
struct Graph(Vec<Node>);

impl Graph {
    fn push(&mut self, operation: Operation, args: &[usize]) -> usize {
        self.0.push(Node { operation, args: args.to_vec() });
        self.0.len() - 1
    }

    fn apply(&mut self, name: &str, args: &[usize]) -> usize {
        self.push(Operation::Apply(Op::named(name).unwrap()), args)
    }

    fn draw(&mut self, kind: Kind, coordinate: u64, scale: f64) -> usize {
        let draw = self.push(Operation::Draw(kind, coordinate), &[]);
        let scale = self.push(Operation::Const(scale), &[]);
        self.apply("mul", &[draw, scale])
    }

    fn tape(self) -> Arc<dyn Kernel> {
        let last = self.0.len() - 1;
        Arc::new(Tape::compile(self.0, vec![last]).unwrap())
    }
}

fn tapes(c: &mut Criterion) {
    let mut bridge = Graph::default();
    let links = [(0, 1.0), (1, 2.0), (2, 3.0), (3, 1.0), (4, 2.0)];
    let t = links.map(|(k, length)| bridge.draw(Kind::Uniform, k, length));
    let paths = [&[t[0], t[3]][..], &[t[1], t[4]], &[t[0], t[2], t[4]], &[t[1], t[2], t[3]]];
    let times = paths.map(|p| p[1..].iter().fold(p[0], |a, &b| bridge.apply("add", &[a, b])));
    times[1..].iter().fold(times[0], |a, &b| bridge.apply("min", &[a, b]));

    let mut queue = Graph::default();
    let zero = queue.push(Operation::Const(0.0), &[]);
    (0..10).fold(zero, |delay, k| {
        let service = queue.draw(Kind::Exponential, 2 * k, 1.0);
        let gap = queue.draw(Kind::Exponential, 2 * k + 1, 1.25);
        let work = queue.apply("add", &[delay, service]);
        let left = queue.apply("sub", &[work, gap]);
        queue.apply("max", &[left, zero])
    });
    time_jobs(c, "tape", vec![("bridge", bridge.tape()), ("queue_delay", queue.tape())]);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    targets = streams, kernels, tapes
}
criterion_main!(benches);
