//! Whether a random count of storms with Weibull depths leaves less rain than some level.

use std::hint::select_unpredictable;

use super::{Problem, update};
use crate::draws::Kind;
use crate::kernel::Cost;
use crate::{maths, vectorised};

/// `at_most[k]` is the probability of at most k storms. More than `at_most.len()` never come.
pub(super) fn rainfall(shape: f64, scale: f64, drought: f64, at_most: Vec<f64>) -> Problem {
    let likely = at_most.iter().filter(|&&p| p < 0.99).count() as f64;
    let draws = (1 + at_most.len(), Kind::Exponential);
    let problem = Problem::new(draws, 1, 0.0, move |inputs, scratch, out| {
        let level = inputs.level;
        let [u, total, x, y] = scratch.first_mut();
        inputs.draw(0, Kind::Uniform, u);
        total.fill(0.0);
        for (k, &p) in at_most.iter().enumerate() {
            let open = |(u, total): (&f64, &f64)| (*u > p) & (*total < drought);
            if !u.iter().zip(&*total).any(open) {
                break;
            }
            inputs.draw(1 + k, Kind::Exponential, x);
            maths::log(level, x, y);
            vectorised!(level, update(y, |_, log| log * shape.recip()));
            maths::exp(level, y, x);
            vectorised!(
                level,
                update(total, |i, sum| sum + select_unpredictable(u[i] > p, scale * x[i], 0.0))
            );
        }
        vectorised!(level, out.set(0, |i| if total[i] < drought { 1.0 } else { 0.0 }));
    });
    Problem {
        cost: Cost { draws: likely * Kind::Exponential.cost(), rest: 2.0 * likely },
        ..problem
    }
}
