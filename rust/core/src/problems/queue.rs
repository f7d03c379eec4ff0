//! The delay in a single-server queue, by Lindley's recursion.

use std::sync::Arc;

use super::{Body, Problem, update};
use crate::draws::Kind;
use crate::error::ensure;
use crate::kernel::{Cost, Kernel};
use crate::tape::{Tape, max};
use crate::{Result, vectorised};

/// With exponential service and interarrival times of the given means.
pub(super) fn exponential(customers: usize, service: f64, arrival: f64) -> Problem {
    let rest = 0.2 * customers as f64;
    Problem::new((2 * customers, Kind::Exponential), 1, rest, move |inputs, scratch, out| {
        let [delay, s, t] = scratch.first_mut();
        delay.fill(0.0);
        for k in 0..customers {
            inputs.draw(2 * k, Kind::Exponential, s);
            inputs.draw(2 * k + 1, Kind::Exponential, t);
            vectorised!(inputs.level, {
                update(delay, |i, d| max(d + service * s[i] - arrival * t[i], 0.0))
            });
        }
        out.set(0, |i| delay[i]);
    })
}

/// With any two laws.
pub(super) fn general(customers: usize, laws: &[Arc<Tape>]) -> Result<Problem> {
    let profiles = || laws.iter().map(|law| law.profile());
    ensure!(
        laws.len() == 2 && profiles().all(|p| p.outputs() == 1 && p.coordinates.len() <= 1),
        "the queue needs two laws, each of one coordinate and one output"
    );
    let each: f64 = profiles().map(|profile| profile.cost.total()).sum();
    let cost = Cost { draws: each * customers as f64, rest: 0.2 * customers as f64 };
    let body: Body = Box::new(move |inputs, scratch, out| {
        let [delay, s, t] = scratch.first_mut();
        delay.fill(0.0);
        for k in 0..customers {
            inputs.draw_from_law(2 * k, 0, s)?;
            inputs.draw_from_law(2 * k + 1, 1, t)?;
            vectorised!(inputs.level, update(delay, |i, d| max(d + s[i] - t[i], 0.0)));
        }
        out.set(0, |i| delay[i]);
        Ok(())
    });
    Ok(Problem { draws: 2 * customers, outputs: 1, cost, body })
}
