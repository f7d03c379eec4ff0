//! A few vector registers that are computed with as if they were one number.
//!
//! A polynomial is one long chain of dependent operations. Stepping several registers through it
//! together fills the pipelines, which the processor's own reordering does not manage.
//!
//! Every operation here is defined by IEEE 754 or on bits, so all instruction sets agree. All of
//! them, and their callers, must be `#[inline(always)]`, or they lose the level's instructions.

use crate::octet::Shifts;
use pulp::{Scalar128b, bytemuck};
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Sub};

/// The registers in a [`Lanes`].
pub const CHAINS: usize = 4;

/// From here up, every double is whole.
pub const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// Adding this to a number below 2⁵¹ in size rounds it to an integer, held in the low bits.
pub const ROUNDER: f64 = (3u64 << 51) as f64;

/// An instruction set, with what `pulp`'s generic interface lacks.
pub trait Isa: Shifts {
    /// Bit i is set if lane i of the mask is.
    fn bits(self, mask: Self::m64s) -> u64;

    /// Returns the registers unchanged, but keeps the compiler from running one ahead of another.
    #[inline(always)]
    fn abreast(self, registers: [Self::f64s; CHAINS]) -> [Self::f64s; CHAINS] {
        registers
    }
}

impl Isa for Scalar128b {
    #[inline(always)]
    fn bits(self, mask: Self::m64s) -> u64 {
        u64::from(mask.0.is_set()) | u64::from(mask.1.is_set()) << 1
    }
}

#[cfg(target_arch = "x86_64")]
impl Isa for pulp::x86::V3 {
    #[inline(always)]
    fn bits(self, mask: Self::m64s) -> u64 {
        self.avx._mm256_movemask_pd(pulp::cast(mask)) as u64
    }

    #[inline(always)]
    fn abreast(self, registers: [Self::f64s; CHAINS]) -> [Self::f64s; CHAINS] {
        pulp::cast(crate::simd::abreast::avx2(self, pulp::cast(registers)))
    }
}

#[cfg(target_arch = "x86_64")]
impl Isa for pulp::x86::V4 {
    #[inline(always)]
    fn bits(self, mask: Self::m64s) -> u64 {
        u64::from(mask.0)
    }

    #[inline(always)]
    fn abreast(self, registers: [Self::f64s; CHAINS]) -> [Self::f64s; CHAINS] {
        pulp::cast(crate::simd::abreast::avx512(self, pulp::cast(registers)))
    }
}

/// [`Lanes::WIDTH`] numbers.
#[derive(Clone, Copy)]
pub struct Lanes<S: Isa>(S, [S::f64s; CHAINS]);

/// A truth value for each lane.
#[derive(Clone, Copy)]
pub struct Mask<S: Isa>(S, [S::m64s; CHAINS]);

/// Applies one of `pulp`'s operations to each register of the operands.
macro_rules! each {
    ($op:ident, $($operand:ident),+ $(,)?) => {{
        let simd = [$($operand.0),+][0];
        [
            simd.$op($($operand.1[0]),+),
            simd.$op($($operand.1[1]),+),
            simd.$op($($operand.1[2]),+),
            simd.$op($($operand.1[3]),+),
        ]
    }};
}

/// Lanes, or a number that stands for itself in every lane.
pub trait Operand<S: Isa>: Copy {
    fn lanes(self, simd: S) -> Lanes<S>;
}

impl<S: Isa> Operand<S> for Lanes<S> {
    #[inline(always)]
    fn lanes(self, _: S) -> Self {
        self
    }
}

impl<S: Isa> Operand<S> for f64 {
    #[inline(always)]
    fn lanes(self, simd: S) -> Lanes<S> {
        Lanes(simd, [simd.splat_f64s(self); CHAINS])
    }
}

macro_rules! binary {
    ($visibility:vis $name:ident($other:ty) -> $result:ident = $op:ident) => {
        #[inline(always)]
        $visibility fn $name(self, other: $other) -> $result<S> {
            let other = other.lanes(self.0);
            $result(self.0, each!($op, self, other))
        }
    };
}

macro_rules! operators {
    ($($operator:ident::$name:ident = $op:ident),+) => {$(
        impl<S: Isa, T: Operand<S>> $operator<T> for Lanes<S> {
            type Output = Self;
            binary!($name(T) -> Lanes = $op);
        }

        impl<S: Isa> $operator<Lanes<S>> for f64 {
            type Output = Lanes<S>;
            #[inline(always)]
            fn $name(self, other: Lanes<S>) -> Lanes<S> {
                self.lanes(other.0).$name(other)
            }
        }
    )+};
}

operators!(
    Add::add = add_f64s,
    Sub::sub = sub_f64s,
    Mul::mul = mul_f64s,
    Div::div = div_f64s,
    BitAnd::bitand = and_f64s,
    BitOr::bitor = or_f64s,
    BitXor::bitxor = xor_f64s
);

impl<S: Isa> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self ^ -0.0
    }
}

impl<S: Isa> Lanes<S> {
    pub const WIDTH: usize = CHAINS * S::F64_LANES;

    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        Self(simd, bytemuck::pod_read_unaligned(bytemuck::cast_slice(values)))
    }

    #[inline(always)]
    pub fn store(self, out: &mut [f64]) {
        out.copy_from_slice(bytemuck::cast_slice(&self.1));
    }

    // Comparisons with NaN are false.
    binary!(pub below(impl Operand<S>) -> Mask = less_than_f64s);
    binary!(pub above(impl Operand<S>) -> Mask = greater_than_f64s);
    binary!(pub at_least(impl Operand<S>) -> Mask = greater_than_or_equal_f64s);
    binary!(pub equals(impl Operand<S>) -> Mask = equal_f64s);

    /// `self * factor + term`, rounded once.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Operand<S>, term: impl Operand<S>) -> Self {
        let (factor, term) = (factor.lanes(self.0), term.lanes(self.0));
        Self(self.0, self.0.abreast(each!(mul_add_f64s, self, factor, term)))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, each!(sqrt_f64s, self))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self & f64::from_bits(u64::MAX >> 1)
    }

    /// The sign bit alone.
    #[inline(always)]
    pub fn sign(self) -> Self {
        self & -0.0
    }

    /// Lowers what lies above `limit`, and keeps NaN, on which minimum instructions differ.
    #[inline(always)]
    pub fn capped(self, limit: f64) -> Self {
        self.above(limit).select(limit, self)
    }

    /// Raises what lies below `limit`, and keeps NaN.
    #[inline(always)]
    pub fn floored(self, limit: f64) -> Self {
        self.below(limit).select(limit, self)
    }

    /// Adds the bit patterns as wrapping integers.
    #[inline(always)]
    pub fn add_bits(self, other: impl Operand<S>) -> Self {
        let (this, other) = (self.words(), other.lanes(self.0).words());
        Self(self.0, pulp::cast(each!(add_u64s, this, other)))
    }

    /// Subtracts the bit patterns as wrapping integers.
    #[inline(always)]
    pub fn sub_bits(self, other: impl Operand<S>) -> Self {
        let (this, other) = (self.words(), other.lanes(self.0).words());
        Self(self.0, pulp::cast(each!(sub_u64s, this, other)))
    }

    #[inline(always)]
    fn words(self) -> (S, [S::u64s; CHAINS]) {
        (self.0, pulp::cast(self.1))
    }

    /// Shifts the bit patterns left, or right if `places` is negative.
    #[inline(always)]
    pub fn shift(mut self, places: i32) -> Self {
        let distance = u64::from(places.unsigned_abs());
        for register in &mut self.1 {
            *register = if places < 0 {
                self.0.right(*register, distance)
            } else {
                self.0.left(*register, distance)
            };
        }
        self
    }

    /// The polynomial with these coefficients, from the constant term up.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let mut sum = coefficients[N - 1].lanes(self.0);
        for i in (0..N - 1).rev() {
            sum = sum.mul_add(self, coefficients[i]);
        }
        sum
    }

    /// The quotient of two polynomials, whose steps alternate so that their chains overlap.
    #[inline(always)]
    pub fn rational<const M: usize, const N: usize>(self, (p, q): &([f64; M], [f64; N])) -> Self {
        let (mut upper, mut lower) = (p[M - 1].lanes(self.0), q[N - 1].lanes(self.0));
        for i in (0..M.max(N) - 1).rev() {
            if i < M - 1 {
                upper = upper.mul_add(self, p[i]);
            }
            if i < N - 1 {
                lower = lower.mul_add(self, q[i]);
            }
        }
        upper / lower
    }
}

impl<S: Isa> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: impl Operand<S>, no: impl Operand<S>) -> Lanes<S> {
        let (yes, no) = (yes.lanes(self.0), no.lanes(self.0));
        Lanes(self.0, each!(select_f64s, self, yes, no))
    }

    /// Frees the mask's registers, so it pays to do this before a long computation.
    #[inline(always)]
    pub fn served(self) -> Served {
        let ([a, b, c, d], step) = (each!(bits, self), S::F64_LANES);
        Served(a | b << step | c << (2 * step) | d << (3 * step))
    }
}

/// The lanes for which a formula holds, a bit each.
#[derive(Clone, Copy)]
pub struct Served(pub u64);

impl<S: Isa> BitAnd for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0, each!(and_m64s, self, other))
    }
}

impl<S: Isa> BitOr for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0, each!(or_m64s, self, other))
    }
}
