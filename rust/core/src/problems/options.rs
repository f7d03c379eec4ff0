//! Asian calls.

use std::hint::select_unpredictable;

use super::{Problem, update};
use crate::draws::Kind;
use crate::tape::max;
use crate::{maths, vectorised};

/// On a tree that moves up with probability `p`, undiscounted.
pub(super) fn binomial_asian(
    spot: f64,
    strike: f64,
    [up, down]: [f64; 2],
    p: f64,
    steps: usize,
) -> Problem {
    Problem::new((steps, Kind::Uniform), 1, 0.3 * steps as f64, move |inputs, scratch, out| {
        let [price, sum, u] = scratch.first_mut();
        price.fill(spot);
        sum.fill(0.0);
        for k in 0..steps {
            inputs.draw(k, Kind::Uniform, u);
            vectorised!(inputs.level, {
                update(price, |i, price| price * select_unpredictable(u[i] > 1.0 - p, up, down));
                update(sum, |i, sum| sum + price[i]);
            });
        }
        vectorised!(inputs.level, out.set(0, |i| max(sum[i] / steps as f64 - strike, 0.0)));
    })
}

/// On geometric Brownian motion, discounted, with the geometric call as a control.
pub(super) fn gbm_asian(
    spot: f64,
    strike: f64,
    rate: f64,
    sigma: f64,
    maturity: f64,
    steps: usize,
) -> Problem {
    let dt = maturity / steps as f64;
    let (drift, spread) = ((rate - 0.5 * sigma * sigma) * dt, sigma * dt.sqrt());
    let discount = libm::exp(-rate * maturity);
    Problem::new((steps, Kind::Normal), 2, steps as f64, move |inputs, scratch, out| {
        let level = inputs.level;
        let [log, sum, log_sum, x] = scratch.first_mut();
        [&mut *log, &mut *sum, &mut *log_sum].into_iter().for_each(|row| row.fill(0.0));
        for k in 0..steps {
            inputs.draw(k, Kind::Normal, x);
            vectorised!(level, update(log, |i, log| log + (drift + spread * x[i])));
            if out.wants(0) {
                maths::exp(level, log, x);
                vectorised!(level, update(sum, |i, sum| sum + x[i]));
            }
            if out.wants(1) {
                vectorised!(level, update(log_sum, |i, sum| sum + log[i]));
            }
        }
        let call = |growth: f64| discount * max(spot * growth - strike, 0.0);
        vectorised!(level, {
            out.set(0, |i| call(sum[i] / steps as f64));
            update(log_sum, |_, sum| sum / steps as f64);
        });
        maths::exp(level, log_sum, x);
        vectorised!(level, out.set(1, |i| call(x[i])));
    })
}
