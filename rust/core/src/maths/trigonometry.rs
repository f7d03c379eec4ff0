//! Circular functions: |x| = n π/2 + r, with n whole and |r| ≤ π/4.

use super::coefficients::{COS, HALF_PI, SIN};
use super::lanes::{Isa, Lanes, Mask, ROUNDER, Served};
use super::sweep::elementwise;
use crate::simd::Level;
use std::f64::consts::FRAC_2_PI;

/// Below this, three doubles of π/2 give r to full relative accuracy, even next to a zero.
const MODERATE: f64 = 1e9;

elementwise! {
    /// The sine.
    pub fn sin(x) = sin_moderate else sin_huge
}
elementwise! {
    /// The cosine.
    pub fn cos(x) = cos_moderate else cos_huge
}
elementwise! {
    /// The tangent.
    pub fn tan(x) = tan_moderate else tan_huge
}

macro_rules! scalar {
    ($($name:ident = $function:path),+) => {$(
        fn $name(_: Level, x: &[f64], out: &mut [f64]) {
            out.iter_mut().zip(x).for_each(|(out, &x)| *out = $function(x));
        }
    )+};
}

scalar!(sin_huge = libm::sin, cos_huge = libm::cos, tan_huge = libm::tan);

struct Angle<S: Isa> {
    /// `n + ROUNDER`.
    quadrant: Lanes<S>,
    /// sin r.
    sin: Lanes<S>,
    /// cos r.
    cos: Lanes<S>,
    served: Served,
}

impl<S: Isa> Angle<S> {
    #[inline(always)]
    fn of(x: Lanes<S>) -> Self {
        let size = x.abs();
        let served = size.below(MODERATE).served();
        let quadrant = size.mul_add(FRAC_2_PI, ROUNDER);
        let n = quadrant - ROUNDER;
        let r = n.mul_add(-HALF_PI[1], n.mul_add(-HALF_PI[0], size));
        let r = n.mul_add(-HALF_PI[2], r);
        let square = r * r;
        Self {
            quadrant,
            sin: (r * square).mul_add(square.polynomial(&SIN), r),
            cos: square.mul_add(square.polynomial(&COS), 1.0),
            served,
        }
    }

    /// The sine of the angle plus some right angles.
    #[inline(always)]
    fn sine(&self, right_angles: f64) -> Lanes<S> {
        let quadrant = self.quadrant + right_angles;
        is_odd(quadrant).select(self.cos, self.sin) ^ quadrant.shift(62).sign()
    }
}

#[inline(always)]
fn is_odd<S: Isa>(quadrant: Lanes<S>) -> Mask<S> {
    (quadrant.shift(63) | 1.0).below(0.0)
}

#[inline(always)]
fn sin_moderate<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let angle = Angle::of(x);
    (angle.sine(0.0) ^ x.sign(), angle.served)
}

#[inline(always)]
fn cos_moderate<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let angle = Angle::of(x);
    (angle.sine(1.0), angle.served)
}

#[inline(always)]
fn tan_moderate<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Served) {
    let Angle { quadrant, sin, cos, served } = Angle::of(x);
    let odd = is_odd(quadrant);
    ((odd.select(-cos, sin) / odd.select(sin, cos)) ^ x.sign(), served)
}
