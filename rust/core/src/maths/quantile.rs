//! The normal quantile Φ⁻¹, in three zones of which each sees only what the last one left.
//!
//! Every zone is a function of p(1 - p) or of the smaller of p and 1 - p, times a sign. Wherever
//! 1 - p is exact, Φ⁻¹(1 - p) is therefore exactly -Φ⁻¹(p).

use super::coefficients::{QUANTILE_CENTRE, QUANTILE_FAR, QUANTILE_TAIL};
use super::lanes::{Isa, Lanes, Served};
use super::logarithm::Split;
use super::sweep::elementwise;

/// p(1 - p) at p = 1/64.
const CENTRE: f64 = 63.0 / 4096.0;

elementwise! {
    /// Φ⁻¹(p), to full relative accuracy near ½ and down to subnormal p.
    pub fn ndtri(p) = centre else ndtri_tail
}
elementwise!(fn ndtri_tail(p) = tail else ndtri_far);
elementwise!(fn ndtri_far(p) = far);

elementwise! {
    /// Replaces each u by Φ⁻¹(u), with the same bits as [`ndtri`].
    pub fn normal_scores(mut u) = centre_in_place else ndtri_tail
}

/// Serves 1/64 < p < 63/64, which is 97% of draws, with no logarithm.
#[inline(always)]
fn centre<S: Isa>(p: Lanes<S>) -> (Lanes<S>, Served) {
    // In this variable all coefficients are positive, so nothing cancels.
    let product = (-p).mul_add(p, p);
    let served = product.above(CENTRE).served();
    (product.rational(&QUANTILE_CENTRE) * (p - 0.5), served)
}

#[inline(always)]
fn centre_in_place<S: Isa>(p: Lanes<S>) -> (Lanes<S>, Served) {
    let (z, served) = centre(p);
    ((-p).mul_add(p, p).above(CENTRE).select(z, p), served)
}

#[inline(always)]
fn smaller_side<S: Isa>(p: Lanes<S>) -> Lanes<S> {
    p.below(0.5).select(p, 1.0 - p)
}

/// Serves the rest of what a draw can be: down to 2⁻⁵³ from either end.
#[inline(always)]
fn tail<S: Isa>(p: Lanes<S>) -> (Lanes<S>, Served) {
    let side = smaller_side(p);
    let served = side.at_least(f64::EPSILON / 2.0).served();
    let size = Split::normal(side * 32.0).series().quick_minus_ln().rational(&QUANTILE_TAIL);
    (size | (p - 0.5).sign(), served)
}

#[inline(always)]
fn far<S: Isa>(p: Lanes<S>) -> Lanes<S> {
    let root = (Split::any(smaller_side(p)).ln() * -2.0).sqrt();
    (root - root.capped(39.0).rational(&QUANTILE_FAR)) | (p - 0.5).sign()
}
