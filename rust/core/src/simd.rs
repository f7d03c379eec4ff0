//! Run-time choice of the instruction set.
//!
//! Hot loops are written once and compiled for each [`Level`]. Rust never reorders or contracts
//! floating-point operations, so every level gives the same bits.

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, Default)]
pub enum Level {
    /// The target's baseline, which on ARM includes NEON.
    #[default]
    Portable,
    /// AVX2 and FMA.
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    /// AVX-512 (F, BW, CD, DQ and VL).
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
}

impl Level {
    /// The names of all levels, lowest first, whether or not this processor has them.
    pub const NAMES: [&str; 3] = ["portable", "avx2", "avx512"];

    /// The levels that this processor can run, lowest first.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(Self::Portable),
            #[cfg(target_arch = "x86_64")]
            V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            V4::try_new().map(Self::Avx512),
        ];
        levels.into_iter().flatten().collect()
    }

    /// The highest available level.
    pub fn best() -> Self {
        Self::available().pop().unwrap_or_default()
    }

    /// The highest available level that is not above `name`, or `None` for an unknown name.
    pub fn at_most(name: &str) -> Option<Self> {
        let rank = Self::NAMES.iter().position(|known| *known == name)?;
        Self::available().into_iter().take(rank + 1).next_back()
    }

    /// This level's entry in [`Level::NAMES`].
    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => Self::NAMES[0],
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => Self::NAMES[1],
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => Self::NAMES[2],
        }
    }

    /// Calls `body` with this level's instructions enabled. Use it through [`vectorised!`].
    #[inline(always)]
    pub fn run<R>(self, body: impl FnOnce() -> R) -> R {
        match self {
            Self::Portable => body(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => simd.vectorize(body),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => simd.vectorize(body),
        }
    }
}

/// Compiles `$body` once for each level and runs the copy for `$level`.
///
/// Only inlined code gains the level's instructions: mark what the body calls `#[inline(always)]`.
#[macro_export]
macro_rules! vectorised {
    ($level:expr, $body:expr) => {
        $level.run(
            #[inline(always)]
            || $body,
        )
    };
}

/// Barriers that emit nothing, but make four registers take a step together.
///
/// When registers are short the compiler finishes one chain of operations before it starts the
/// next, and the processor then waits out each operation's latency.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
pub(crate) mod abreast {
    use super::{V3, V4};
    use std::arch::asm;
    use std::arch::x86_64::{__m256d, __m512d};

    macro_rules! barrier {
        ($name:ident, $proof:ty, $feature:literal, $register:ty, $class:ident) => {
            #[inline(always)]
            pub fn $name(_: $proof, registers: [$register; 4]) -> [$register; 4] {
                #[inline]
                #[target_feature(enable = $feature)]
                fn tie([mut a, mut b, mut c, mut d]: [$register; 4]) -> [$register; 4] {
                    // SAFETY: the assembly is only a comment.
                    unsafe {
                        asm!(
                            "/* {} {} {} {} */",
                            inout($class) a, inout($class) b, inout($class) c, inout($class) d,
                            options(pure, nomem, nostack, preserves_flags),
                        );
                    }
                    [a, b, c, d]
                }
                // SAFETY: the first argument proves that the processor has the feature.
                unsafe { tie(registers) }
            }
        };
    }

    barrier!(avx2, V3, "avx", __m256d, ymm_reg);
    barrier!(avx512, V4, "avx512f", __m512d, zmm_reg);
}
