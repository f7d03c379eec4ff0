//! Eight lanes in as many vector registers as they take.
//!
//! The compiler does not vectorise a loop that carries lanes of state from one step to the next,
//! as generators and sums do. With eight lanes on every level, such loops give the same bits.

use std::ops::{Add, BitOr, BitXor, Mul, Sub};

use pulp::{Simd, bytemuck};

/// The lanes of an [`Octet`].
pub const LANES: usize = 8;

/// Eight floats, or eight bit patterns. The narrowest level needs all four registers.
#[derive(Clone, Copy)]
pub struct Octet<S: Simd>(S, [S::f64s; 4]);

/// The shifts of 64-bit lanes, which `pulp`'s generic interface lacks.
pub trait Shifts: Simd {
    fn left(self, x: Self::f64s, places: u64) -> Self::f64s;
    fn right(self, x: Self::f64s, places: u64) -> Self::f64s;
}

impl Shifts for pulp::Scalar128b {
    #[inline(always)]
    fn left(self, x: Self::f64s, places: u64) -> Self::f64s {
        let [a, b]: [u64; 2] = pulp::cast(x);
        pulp::cast([a << places, b << places])
    }

    #[inline(always)]
    fn right(self, x: Self::f64s, places: u64) -> Self::f64s {
        let [a, b]: [u64; 2] = pulp::cast(x);
        pulp::cast([a >> places, b >> places])
    }
}

macro_rules! shifts {
    ($level:ident: $($name:ident = $op:ident),+) => {
        #[cfg(target_arch = "x86_64")]
        impl Shifts for pulp::x86::$level {$(
            #[inline(always)]
            fn $name(self, x: Self::f64s, places: u64) -> Self::f64s {
                pulp::cast(self.$op(pulp::cast(x), pulp::u64x2(places, 0)))
            }
        )+}
    };
}

shifts!(V3: left = shl_u64x4, right = shr_u64x4);
shifts!(V4: left = shl_u64x8, right = shr_u64x8);

/// Runs `$body` with `$simd` bound to the `pulp` token of `$level`, for making [`Octet`]s.
macro_rules! with_simd {
    ($level:expr, |$simd:ident| $body:expr) => {
        match $level {
            $crate::simd::Level::Portable => {
                let $simd = pulp::Scalar128b;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx2($simd) => $simd.vectorize($crate::octet::once(
                #[inline(always)]
                || $body,
            )),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx512($simd) => $simd.vectorize($crate::octet::once(
                #[inline(always)]
                || $body,
            )),
        }
    };
}
pub(crate) use with_simd;

/// Makes a closure `FnOnce`. Any other kind is called through a shim, which is not inlined if it is
/// large, and so loses the level's instructions.
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(body: F) -> F {
    body
}

macro_rules! lanewise {
    ($visibility:vis $name:ident($($other:ident),*) = $op:ident) => {
        #[inline(always)]
        $visibility fn $name(mut self, $($other: Self),*) -> Self {
            for k in 0..Self::PARTS {
                self.1[k] = pulp::cast(self.0.$op(pulp::cast(self.1[k]), $(pulp::cast($other.1[k])),*));
            }
            self
        }
    };
}

macro_rules! operators {
    ($($operator:ident::$name:ident = $op:ident),+) => {$(
        impl<S: Simd> $operator for Octet<S> {
            type Output = Self;
            lanewise!($name(other) = $op);
        }
    )+};
}

operators!(
    Add::add = add_f64s,
    Sub::sub = sub_f64s,
    Mul::mul = mul_f64s,
    BitOr::bitor = or_u64s,
    BitXor::bitxor = xor_u64s
);

impl<S: Simd> Octet<S> {
    const PARTS: usize = LANES / S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, [simd.splat_f64s(value); 4])
    }

    #[inline(always)]
    pub fn load<T: bytemuck::Pod>(simd: S, values: &[T; LANES]) -> Self {
        let mut octet = Self::splat(simd, 0.0);
        for k in 0..Self::PARTS {
            let part = &values[k * S::F64_LANES..][..S::F64_LANES];
            octet.1[k] = bytemuck::pod_read_unaligned(bytemuck::cast_slice(part));
        }
        octet
    }

    #[inline(always)]
    pub fn lanes<T: bytemuck::Pod>(self) -> [T; LANES] {
        let mut values = [T::zeroed(); LANES];
        values.copy_from_slice(bytemuck::cast_slice(&self.1[..Self::PARTS]));
        values
    }

    lanewise!(pub mul_add(factor, term) = mul_add_f64s);
    // Levels differ on NaN and on the sign of zero.
    lanewise!(pub min(other) = min_f64s);
    lanewise!(pub max(other) = max_f64s);
    lanewise!(pub wrapping_add(other) = add_u64s);

    /// Combines the lanes in a fixed order.
    #[inline(always)]
    pub fn reduce(self, f: impl Fn(f64, f64) -> f64) -> f64 {
        let x = self.lanes();
        f(f(f(x[0], x[4]), f(x[2], x[6])), f(f(x[1], x[5]), f(x[3], x[7])))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.reduce(|a, b| a + b)
    }
}

impl<S: Shifts> Octet<S> {
    #[inline(always)]
    pub fn shift_left(mut self, places: u64) -> Self {
        for k in 0..Self::PARTS {
            self.1[k] = self.0.left(self.1[k], places);
        }
        self
    }

    #[inline(always)]
    pub fn shift_right(mut self, places: u64) -> Self {
        for k in 0..Self::PARTS {
            self.1[k] = self.0.right(self.1[k], places);
        }
        self
    }

    #[inline(always)]
    pub fn rotate_left(self, places: u64) -> Self {
        self.shift_left(places) | self.shift_right(64 - places)
    }
}
