//! Runs a job on a pool of threads.
//!
//! Leaves of samples are merged in a tree that depends on the job alone, so the moments have the same bits
//! for any count of threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::ensure;
use crate::job::{Job, Plan, Tally};
use crate::moments::{Moments, Tails};
use crate::worker::Worker;
use crate::{Error, Result};

/// The most threads that a pool may have.
pub const MOST_THREADS: usize = 4096;

/// A job that should take fewer nanoseconds than this is not worth waking the pool for.
const SMALL: f64 = 150e3;

/// How often the calling thread asks whether to stop.
const POLL: Duration = Duration::from_millis(20);

/// Worker threads of this process.
#[derive(Clone)]
pub struct Pool(Arc<ThreadPool>);

impl Pool {
    /// A pool of `threads` threads, shared with other callers.
    ///
    /// A forked child has none of its parent's threads, so it gets new pools. Call this under a
    /// lock that also excludes `fork`, as Python's GIL does.
    pub fn get(threads: usize) -> Result<Self> {
        static POOLS: Mutex<(u32, Vec<Pool>)> = Mutex::new((0, Vec::new()));
        ensure!(
            (1..=MOST_THREADS).contains(&threads),
            "threads must be from 1 to {MOST_THREADS}, not {threads}"
        );
        let (owner, pools) = &mut *POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        if *owner != std::process::id() {
            *owner = std::process::id();
            // Dropping them would signal threads that do not exist, through locks that may be held.
            std::mem::forget(std::mem::take(pools));
        }
        if let Some(pool) = pools.iter().find(|pool| pool.0.current_num_threads() == threads) {
            return Ok(pool.clone());
        }
        let builder = ThreadPoolBuilder::new().num_threads(threads);
        let pool = Self(Arc::new(builder.thread_name(|k| format!("varred-{k}")).build()?));
        pools.truncate(3);
        pools.insert(0, pool.clone());
        Ok(pool)
    }
}

struct Reduction<'a> {
    job: &'a Job,
    plan: &'a Plan,
    /// One for each thread, made when that thread first needs it.
    workers: Vec<Mutex<Option<Worker<'a>>>>,
    /// Leaves from this one on are abandoned. Earlier ones go on after a fault, so that the fault
    /// that is reported is always the first.
    limit: AtomicU64,
}

impl Reduction<'_> {
    fn reduce(&self, leaves: Range<u64>, parallel: bool) -> Result<Moments> {
        let Range { start, end } = leaves;
        let stop = || start >= self.limit.load(Relaxed);
        if stop() {
            return Err(Error::Cancelled);
        }
        if end - start <= 1 {
            let thread = rayon::current_thread_index().filter(|_| parallel).unwrap_or(0);
            let mut worker = self.workers[thread].lock().unwrap_or_else(PoisonError::into_inner);
            let worker = worker.get_or_insert_with(|| Worker::new(self.job, self.plan));
            return worker.run(self.plan.samples(&leaves), stop).inspect_err(|_| {
                self.limit.fetch_min(start + 1, Relaxed);
            });
        }
        let middle = start.midpoint(end);
        let left = || self.reduce(start..middle, parallel);
        let right = || self.reduce(middle..end, parallel);
        let (left, right) = if parallel { rayon::join(left, right) } else { (left(), right()) };
        let mut moments = left?;
        moments.merge(&right?)?;
        Ok(moments)
    }

    /// Reduces on the pool while this thread watches for an interrupt.
    fn supervise(&self, pool: &Pool, mut interrupted: impl FnMut() -> bool) -> Result<Moments> {
        let (sender, receiver) = mpsc::channel();
        pool.0.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(self.reduce(self.plan.leaves.clone(), true))));
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(result) => return result,
                    Err(mpsc::RecvTimeoutError::Timeout) if !interrupted() => {}
                    Err(_) => {
                        self.limit.store(0, Relaxed);
                        return Err(Error::Cancelled);
                    }
                }
            }
        })
    }
}

/// Runs a job. `interrupted` is asked on this thread, many times a second, whether to give up.
pub fn run(job: &Job, pool: &Pool, interrupted: impl FnMut() -> bool) -> Result<Tally> {
    let plan = job.plan()?;
    let workers = (0..pool.0.current_num_threads()).map(|_| Mutex::new(None)).collect();
    let reduction = Reduction { job, plan: &plan, workers, limit: AtomicU64::new(u64::MAX) };
    let profiles =
        || job.map.iter().map(|map| &map.kernel).chain([&job.kernel]).map(|k| k.profile());
    let cost = profiles().map(|p| p.cost.total() + 0.3 * p.outputs() as f64).sum::<f64>();
    let samples = plan.samples(&plan.leaves);
    // A job started by a callback on a worker must not wait for the pool that it is blocking.
    let here = profiles().any(|profile| profile.serial)
        || cost * ((samples.end - samples.start) as f64) < SMALL
        || rayon::current_thread_index().is_some();
    let moments = if here {
        reduction.reduce(plan.leaves.clone(), false)?
    } else {
        reduction.supervise(pool, interrupted)?
    };
    if !moments.columns.iter().all(|column| column.is_finite()) {
        return Err(Error::Overflow);
    }
    let mut tails = vec![Tails::default(); job.tails];
    for worker in reduction.workers.into_iter().filter_map(|worker| worker.into_inner().ok()?) {
        tails.iter_mut().zip(&worker.tails).for_each(|(all, some)| all.merge(some));
    }
    Ok(Tally { moments: moments.padded(job.counts.len())?, tails })
}
