//! Logarithms: x = 2ᵏ (1 + f), with k whole and √½ ≤ 1 + f < √2.

use super::coefficients::{LN_2, LOG, LOG10_2};
use super::lanes::{Isa, Lanes, Served, TWO_TO_52};
use super::sweep::{Pending, elementwise};
use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, LOG10_E};

const FRACTION_BITS: f64 = f64::from_bits((1 << 52) - 1);
const EXPONENT_BITS: f64 = f64::INFINITY;
/// Added to the bits of a number, this carries into the exponent from √2 up.
const CARRY: f64 = f64::from_bits(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());

elementwise! {
    /// The natural logarithm.
    pub fn log(x) = log_normal else log_extreme
}
elementwise!(fn log_extreme(x) = log_any);
elementwise! {
    /// The logarithm to base 2, exact at powers of 2.
    pub fn log2(x) = log2_any
}
elementwise! {
    /// The logarithm to base 10, exact at powers of 10.
    pub fn log10(x) = log10_any
}
elementwise! {
    /// ln(1 + x).
    pub fn log1p(x) = log1p_finite else log1p_extreme
}
elementwise!(fn log1p_extreme(x) = log_of_sum);

elementwise! {
    /// Replaces each u in (0, 1) by -ln(1 - u), to full relative accuracy however small u is.
    pub fn exponential_scores(mut u) = exponential_score
}

/// The k and f of a number.
#[derive(Clone, Copy)]
pub struct Split<S: Isa> {
    pub k: Lanes<S>,
    pub f: Lanes<S>,
}

impl<S: Isa> Split<S> {
    /// Splits a positive normal number.
    #[inline(always)]
    pub fn normal(x: Lanes<S>) -> Self {
        let carried = x.add_bits(CARRY);
        let f = (carried & FRACTION_BITS).add_bits(FRAC_1_SQRT_2) - 1.0;
        Self { k: exponent(carried), f }
    }

    /// Splits 1 + x, for -1 < x < 2¹⁰⁰⁰, without the rounding of that sum.
    #[inline(always)]
    pub fn one_plus(x: Lanes<S>) -> Self {
        let carried = (1.0 + x).add_bits(CARRY);
        // Flipping the exponent's bits turns 2ᵏ into 2¹⁻ᵏ.
        let inverse = ((carried & EXPONENT_BITS) ^ EXPONENT_BITS).sub_bits(f64::MIN_POSITIVE);
        Self { k: exponent(carried), f: x.mul_add(inverse, inverse - 1.0) }
    }

    /// Splits any number. Where the logarithm is infinite or NaN, so is k.
    #[inline(always)]
    pub fn any(x: Lanes<S>) -> Self {
        let subnormal = x.below(f64::MIN_POSITIVE);
        let Self { k, f } = Self::normal(subnormal.select(x * TWO_TO_52, x));
        let k = x.below(f64::INFINITY).select(subnormal.select(k - 52.0, k), x);
        let undefined = x.equals(0.0).select(f64::NEG_INFINITY, f64::NAN);
        Self { k: x.above(0.0).select(k, undefined), f }
    }

    /// Whether [`Split::normal`] was given a positive number well inside the normal range.
    #[inline(always)]
    fn served(self) -> Served {
        self.k.abs().below(1022.0).served()
    }

    #[inline(always)]
    pub fn series(self) -> Series<S> {
        let Self { k, f } = self;
        Series { k, f, s: f / (f + 2.0) }
    }

    #[inline(always)]
    pub fn ln(self) -> Lanes<S> {
        self.series().ln()
    }
}

/// A split number with s = f/(2 + f), for ln(1 + f) = 2 atanh s.
#[derive(Clone, Copy)]
pub struct Series<S: Isa> {
    k: Lanes<S>,
    f: Lanes<S>,
    s: Lanes<S>,
}

impl<S: Isa> Series<S> {
    /// ln(1 + f). Writing 2s as f - sf keeps the rounding of s out of the leading term.
    #[inline(always)]
    fn fraction(self) -> Lanes<S> {
        let square = self.s * self.s;
        self.s.mul_add(square.mul_add(square.polynomial(&LOG), -self.f), self.f)
    }

    #[inline(always)]
    fn ln(self) -> Lanes<S> {
        self.k.mul_add(LN_2[0], self.k.mul_add(LN_2[1], self.fraction()))
    }

    /// Minus the logarithm, in fewer steps and registers, and with twice the error.
    #[inline(always)]
    pub fn quick_minus_ln(self) -> Lanes<S> {
        let square = self.s * self.s;
        (-self.s).mul_add(square.mul_add(square.polynomial(&LOG), 2.0), self.k * -LN_2[0])
    }
}

#[inline(always)]
fn exponent<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    (x.shift(-52) | TWO_TO_52) - (TWO_TO_52 + 1023.0)
}

#[inline(always)]
fn log_normal<S: Isa>(x: Lanes<S>) -> (impl Pending<S>, Served) {
    let split = Split::normal(x);
    let (served, series) = (split.served(), split.series());
    (
        #[inline(always)]
        move || series.ln(),
        served,
    )
}

#[inline(always)]
fn log_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    Split::any(x).ln()
}

#[inline(always)]
fn log2_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let x = Split::any(x).series();
    x.fraction().mul_add(LOG2_E, x.k)
}

#[inline(always)]
fn log10_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let x = Split::any(x).series();
    // The tail of log₁₀ 2 is negative: an infinite k would give ∞ - ∞.
    let tail = x.k.abs().below(f64::INFINITY).select(x.k, 0.0) * LOG10_2[1];
    x.k.mul_add(LOG10_2[0], x.fraction().mul_add(LOG10_E, tail))
}

#[inline(always)]
fn log1p_finite<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let served = (x.above(-1.0) & x.below(1e300)).served();
    (Split::one_plus(x).ln() | x.sign(), served)
}

#[inline(always)]
fn log_of_sum<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    log_any(1.0 + x)
}

#[inline(always)]
fn exponential_score<S: Isa>(u: Lanes<S>) -> impl Pending<S> {
    let series = Split::one_plus(-u).series();
    #[inline(always)]
    move || series.quick_minus_ln()
}
