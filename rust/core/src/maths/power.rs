//! xʸ = exp(y ln x), with the logarithm carried in two doubles.
//!
//! Before its last rounding the result is well within half a unit in the last place, so a power
//! that a double can hold comes out exactly.

use super::coefficients::{EXPM1, LN_2_SHORT, POW_LOG, TWELFTH};
use super::exponential::{Exponent, clamped};
use super::lanes::{Isa, Lanes, Served, TWO_TO_52};
use super::logarithm::Split;
use super::sweep::elementwise;
use crate::simd::Level;

elementwise! {
    /// xʸ, with the special cases of C's `pow`.
    pub fn pow(x, y) = pow_normal else pow_extreme
}

/// Only for special values and subnormal bases: near 1, `libm`'s power errs by hundreds of units.
fn pow_extreme(_: Level, x: &[f64], y: &[f64], out: &mut [f64]) {
    for ((out, &x), &y) in out.iter_mut().zip(x).zip(y) {
        *out = libm::pow(x, y);
    }
}

/// ln x as a head and a tail, good to about 2⁻⁶³ of itself.
#[inline(always)]
fn precise_log<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    // ln(1 + f) = s + s³/12 + s⁵/80 + ..., for s = f/(1 + f/2).
    let Split { k, f } = Split::normal(x);
    let half = f * 0.5;
    let inverse = 1.0 / (1.0 + half);
    let s = f * inverse;
    let s_low = (-s).mul_add(half, f - s) * inverse;
    let square = s * s;
    let cube = square * s;
    let cube_low = s.mul_add(s, -square).mul_add(s, square.mul_add(s, -cube));

    let linear = k.mul_add(LN_2_SHORT[0], s);
    let cubic = cube.mul_add(TWELFTH[0], linear);
    let lost = (k.mul_add(LN_2_SHORT[0], -linear) + s) + cube.mul_add(TWELFTH[0], linear - cubic);

    let slope = square.polynomial(&[1.0, 0.25, 0.0625]);
    let low = k.mul_add(LN_2_SHORT[1], cube_low.mul_add(TWELFTH[0], s_low.mul_add(slope, lost)));
    let low = cube.mul_add(square.mul_add(square.polynomial(&POW_LOG), TWELFTH[1]), low);
    let head = cubic + low;
    (head, (cubic - head) + low)
}

/// exp(x + low), with one rounding that matters.
#[inline(always)]
fn precise_exp<S: Isa>(x: Lanes<S>, low: Lanes<S>) -> Lanes<S> {
    let (x, low) = (clamped(x), clamped(x).equals(x).select(low, 0.0));
    let k = Exponent::of(x);
    let (r, r_low) = k.remainder(x, low);
    let head = 1.0 + r;
    let tail = (r * r).mul_add(r.polynomial(&EXPM1), (1.0 - head) + r);
    k.scale(head + (head + tail).mul_add(r_low, tail))
}

#[inline(always)]
fn pow_normal<S: Isa>(x: Lanes<S>, y: Lanes<S>) -> (Lanes<S>, Served) {
    let (log, log_low) = precise_log(x.abs());
    let exponent = y * log;
    let size = precise_exp(exponent, y.mul_add(log_low, y.mul_add(log, -exponent)));

    // Zero and negative bases are too common in models to be left to scalar code.
    let zero = x.equals(0.0) & y.above(0.0);
    let normal = x.abs().at_least(f64::MIN_POSITIVE) & x.abs().below(f64::INFINITY);
    let served = ((normal | zero) & y.abs().below(f64::INFINITY)).served();

    // From 2⁵² to 2⁵³ a double is whole and its last bit is its parity. Beyond, all are even.
    let y = y.abs().capped(2.0 * TWO_TO_52);
    let offset = y.below(TWO_TO_52).select(TWO_TO_52, 0.0);
    let rounded = y + offset;
    let size = zero.select(0.0, size);
    let whole = size | (x & rounded.shift(63));
    let fractional = x.below(0.0).select(f64::NAN, size);
    ((rounded - offset).equals(y).select(whole, fractional), served)
}
