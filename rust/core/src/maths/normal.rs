//! The normal distribution function Φ and the error functions.
//!
//! A tail is its Gaussian factor times one rational function, over the whole half line.

use super::coefficients::{ERF, ERFC, NORMAL_TAIL};
use super::exponential::{Exponent, exp_reduced};
use super::lanes::{Isa, Lanes, Served};
use super::logarithm::Split;
use super::sweep::elementwise;

elementwise! {
    /// The error function.
    pub fn erf(x) = erf_any
}
elementwise! {
    /// 1 - erf x, to full relative accuracy in the tail.
    pub fn erfc(x) = erfc_any
}
elementwise! {
    /// Φ(x), to full relative accuracy in the lower tail.
    pub fn ndtr(x) = ndtr_any
}
elementwise! {
    /// ln Φ(x), to full relative accuracy in both tails.
    pub fn log_ndtr(x) = log_ndtr_near else log_ndtr_far
}
elementwise!(fn log_ndtr_far(x) = log_density_far);

/// `factor * exp(-ab)`. The exponential would magnify the product's rounding, so that is kept.
#[inline(always)]
fn damp<S: Isa>(factor: Lanes<S>, a: Lanes<S>, b: Lanes<S>) -> Lanes<S> {
    let exponent = -a * b;
    let k = Exponent::of(exponent);
    let (r, low) = k.remainder(exponent, (-a).mul_add(b, -exponent));
    k.scale(exp_reduced(r + low) * factor)
}

/// erfc |x|.
#[inline(always)]
fn erfc_tail<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let size = x.abs().capped(28.0);
    damp(size.rational(&ERFC), size, size)
}

#[inline(always)]
fn erf_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let near = x.mul_add((x * x).polynomial(&ERF), x);
    x.abs().below(1.0).select(near, (1.0 - erfc_tail(x)) | x.sign())
}

#[inline(always)]
fn erfc_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let tail = erfc_tail(x);
    x.below(0.0).select(2.0 - tail, tail)
}

#[inline(always)]
fn ndtr_any<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    let size = x.abs().capped(39.0);
    let tail = damp(size.rational(&NORMAL_TAIL), size, size * 0.5);
    x.below(0.0).select(tail, 1.0 - tail)
}

#[inline(always)]
fn log_ndtr_near<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    // Far below -39 the rational function loses digits, but more slowly than x²/2 hides them.
    let size = x.capped(39.0).abs();
    let factor = size.rational(&NORMAL_TAIL);
    let (lower, upper) = (Split::normal(factor), Split::one_plus(-damp(factor, size, size * 0.5)));
    let negative = x.below(0.0);
    let log =
        Split { k: negative.select(lower.k, upper.k), f: negative.select(lower.f, upper.f) }.ln();
    (negative.select((x * -0.5).mul_add(x, log), log), x.above(-1e10).served())
}

/// ln Φ(x) below -10¹⁰, where its other terms are lost in rounding, and for NaN.
#[inline(always)]
fn log_density_far<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    x * -0.5 * x
}
