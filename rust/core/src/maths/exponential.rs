//! The exponential and its relatives: eˣ = 2ᵏ eʳ, with k whole and |r| ≤ ½ ln 2.

use super::coefficients::{EXP, EXPM1, LN_2};
use super::lanes::{Isa, Lanes, ROUNDER, Served};
use super::sweep::elementwise;
use std::f64::consts::LOG2_E;

/// Within this distance of 0, eˣ and its 2ᵏ are normal numbers.
const NORMAL_RANGE: f64 = 708.0;

elementwise! {
    /// eˣ.
    pub fn exp(x) = exp_normal else exp_extreme
}
elementwise!(fn exp_extreme(x) = exp_any);
elementwise! {
    /// 2ˣ, exact for whole x.
    pub fn exp2(x) = exp2_any
}
elementwise! {
    /// eˣ - 1.
    pub fn expm1(x) = expm1_finite else exp_extreme
}
elementwise! {
    /// The hyperbolic tangent.
    pub fn tanh(x) = tanh_any
}
elementwise! {
    /// The logistic function 1/(1 + e⁻ˣ).
    pub fn expit(x) = expit_any
}

/// A whole number k, held as `k + ROUNDER`.
#[derive(Clone, Copy)]
pub struct Exponent<S: Isa>(Lanes<S>);

impl<S: Isa> Exponent<S> {
    /// The k for which 2ᵏ is nearest to eˣ.
    #[inline(always)]
    pub fn of(x: Lanes<S>) -> Self {
        Self(x.mul_add(LOG2_E, ROUNDER))
    }

    /// `x + low - k ln 2`, as an exact head and a small correction.
    #[inline(always)]
    pub fn remainder(self, x: Lanes<S>, low: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let k = self.0 - ROUNDER;
        (k.mul_add(-LN_2[0], x), k.mul_add(-LN_2[1], low))
    }

    /// `x - k ln 2`.
    #[inline(always)]
    fn reduce(self, x: Lanes<S>) -> Lanes<S> {
        let k = self.0 - ROUNDER;
        k.mul_add(-LN_2[1], k.mul_add(-LN_2[0], x))
    }

    /// 2ᵏ `value`, where both that and `value` are normal numbers.
    #[inline(always)]
    fn scale_normal(self, value: Lanes<S>) -> Lanes<S> {
        value.add_bits(self.0.shift(52))
    }

    /// 2ᵏ, where that is a normal number.
    #[inline(always)]
    fn power(self) -> Lanes<S> {
        self.0.shift(52).add_bits(1.0)
    }

    /// 2ᵏ `value` for |k| < 2000, in two steps of which only the second can round.
    #[inline(always)]
    pub fn scale(self, value: Lanes<S>) -> Lanes<S> {
        let half = self.0.shift(-1);
        value * Self(half).power() * Self(self.0.sub_bits(half)).power()
    }
}

/// A number with the same eˣ as `x`, whose [`Exponent`] can scale.
#[inline(always)]
pub fn clamped<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    x.floored(-1000.0).capped(1000.0)
}

#[inline(always)]
pub fn exp_reduced<S: Isa>(r: Lanes<S>) -> Lanes<S> {
    r.polynomial(&EXP).mul_add(r, 1.0).mul_add(r, 1.0)
}

#[inline(always)]
fn exp_normal<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let served = x.abs().below(NORMAL_RANGE).served();
    let k = Exponent::of(x);
    (k.scale_normal(exp_reduced(k.reduce(x))), served)
}

#[inline(always)]
fn exp_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let x = clamped(x);
    let k = Exponent::of(x);
    k.scale(exp_reduced(k.reduce(x)))
}

#[inline(always)]
fn exp2_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let x = x.floored(-1500.0).capped(1500.0);
    let rounded = x + ROUNDER;
    let fraction = x - (rounded - ROUNDER);
    Exponent(rounded).scale(exp_reduced(fraction.mul_add(LN_2[0], fraction * LN_2[1])))
}

/// eˣ - 1 for x within [`NORMAL_RANGE`], but for the sign of zero.
#[inline(always)]
fn expm1_normal<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let k = Exponent::of(x);
    let (r, power) = (k.reduce(x), k.power());
    (r * r).mul_add(r.polynomial(&EXPM1), r).mul_add(power, power - 1.0)
}

#[inline(always)]
fn expm1_finite<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let served = x.below(NORMAL_RANGE).served();
    (expm1_normal(x.floored(-40.0)) | x.sign(), served)
}

#[inline(always)]
fn tanh_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let e = expm1_normal(x.abs().capped(20.0) * 2.0);
    (e / (e + 2.0)) | x.sign()
}

#[inline(always)]
fn expit_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let e = exp_any(-x.abs());
    x.below(0.0).select(e, 1.0) / (1.0 + e)
}
