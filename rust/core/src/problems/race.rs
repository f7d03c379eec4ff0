//! Whether the first of some exponential times is the largest.

use super::{Problem, update};
use crate::draws::Kind;
use crate::{maths, vectorised};

/// The indicator.
pub(super) fn crude(rates: Vec<f64>) -> Problem {
    let n = rates.len();
    Problem::new((n, Kind::Exponential), 1, 0.15 * n as f64, move |inputs, scratch, out| {
        let [rival, x] = scratch.first_mut();
        rival.fill(0.0);
        for (k, mean) in rates.iter().map(|rate| rate.recip()).enumerate().skip(1) {
            inputs.draw(k, Kind::Exponential, x);
            vectorised!(inputs.level, update(rival, |i, rival| rival.max(mean * x[i])));
        }
        inputs.draw(0, Kind::Exponential, x);
        let mean = rates[0].recip();
        vectorised!(inputs.level, out.set(0, |i| if mean * x[i] > rival[i] { 1.0 } else { 0.0 }));
    })
}

/// Its mean given the first time.
pub(super) fn conditioned(rates: Vec<f64>) -> Problem {
    Problem::new(
        (1, Kind::Exponential),
        1,
        1.2 * rates.len() as f64,
        move |inputs, scratch, out| {
            let level = inputs.level;
            let [first, product, x, y] = scratch.first_mut();
            inputs.draw(0, Kind::Exponential, first);
            product.fill(1.0);
            for ratio in rates[1..].iter().map(|rate| rate / rates[0]) {
                vectorised!(level, update(x, |i, _| -ratio * first[i]));
                maths::expm1(level, x, y);
                vectorised!(level, update(product, |i, product| product * -y[i]));
            }
            out.set(0, |i| product[i]);
        },
    )
}
