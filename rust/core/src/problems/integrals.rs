//! Integrals in one to three dimensions.

use std::f64::consts::TAU;

use super::{Problem, update};
use crate::draws::Kind;
use crate::simd::Level;
use crate::{maths, vectorised};

/// e^U, and the control U.
pub(super) fn exp_integral() -> Problem {
    Problem::new((1, Kind::Uniform), 2, 0.7, |inputs, scratch, out| {
        let [u, y] = scratch.first_mut();
        inputs.draw(0, Kind::Uniform, u);
        if out.wants(0) {
            maths::exp(inputs.level, u, y);
        }
        out.set(0, |i| y[i]);
        out.set(1, |i| u[i]);
    })
}

/// √(1 - U²).
pub(super) fn quarter_circle() -> Problem {
    Problem::new((1, Kind::Uniform), 1, 0.8, |inputs, scratch, out| {
        let [u] = scratch.first_mut();
        inputs.draw(0, Kind::Uniform, u);
        vectorised!(inputs.level, out.set(0, |i| (1.0 - u[i] * u[i]).sqrt()));
    })
}

/// (2π)^1.5 √|Z₁ + Z₂ + Z₃|, and the control Z₁² + Z₂² + Z₃².
pub(super) fn sqrt_abs_sum() -> Problem {
    Problem::new((3, Kind::Normal), 2, 1.0, |inputs, scratch, out| {
        let mut z = scratch.first_mut::<3>();
        z.iter_mut().enumerate().for_each(|(k, z)| inputs.draw(k, Kind::Normal, z));
        let ([a, b, c], volume) = (z, TAU * TAU.sqrt());
        vectorised!(inputs.level, {
            out.set(0, |i| volume * (a[i] + b[i] + c[i]).abs().sqrt());
            out.set(1, |i| a[i] * a[i] + b[i] * b[i] + c[i] * c[i]);
        });
    })
}

/// Writes the square's area times e^(-r/4) (sin 2r + 1).
fn ripple(level: Level, b: f64, r: &[f64], [x, y]: [&mut [f64]; 2], out: &mut [f64]) {
    vectorised!(level, update(x, |i, _| -0.25 * r[i]));
    maths::exp(level, x, out);
    vectorised!(level, update(x, |i, _| 2.0 * r[i]));
    maths::sin(level, x, y);
    vectorised!(level, update(out, |i, decay| 4.0 * b * b * decay * (y[i] + 1.0)));
}

/// The ripple at a uniform point of [-b, b]².
pub(super) fn damped_sine(b: f64) -> Problem {
    Problem::new((2, Kind::Uniform), 1, 3.5, move |inputs, scratch, out| {
        let [x, y, r, value] = scratch.first_mut();
        inputs.draw(0, Kind::Uniform, x);
        inputs.draw(1, Kind::Uniform, y);
        let square = |u: f64| (2.0 * b * u - b) * (2.0 * b * u - b);
        vectorised!(inputs.level, update(r, |i, _| (square(x[i]) + square(y[i])).sqrt()));
        ripple(inputs.level, b, r, [x, y], value);
        out.set(0, |i| value[i]);
    })
}

/// The ripple at an exponential radius and a uniform angle, and the log of that point's weight.
pub(super) fn damped_sine_importance(b: f64, rate: f64) -> Problem {
    let offset = libm::log(TAU / (4.0 * b * b * rate));
    Problem::new((2, Kind::Exponential), 2, 7.0, move |inputs, scratch, out| {
        let level = inputs.level;
        let [r, t, x, y, value] = scratch.first_mut();
        inputs.draw(0, Kind::Exponential, r);
        inputs.draw(1, Kind::Uniform, t);
        vectorised!(level, {
            update(r, |_, e| e * rate.recip());
            update(t, |_, u| u * TAU);
        });
        ripple(level, b, r, [x, y], value);
        maths::cos(level, t, x);
        maths::sin(level, t, y);
        maths::log(level, r, t);
        vectorised!(level, {
            out.set(0, |i| value[i]);
            out.set(1, |i| {
                let inside = r[i] * x[i].abs().max(y[i].abs()) <= b;
                if inside { t[i] + rate * r[i] + offset } else { f64::NEG_INFINITY }
            });
        });
    })
}
