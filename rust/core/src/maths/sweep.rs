//! Runs a formula on [`Lanes`] over slices of any length.
//!
//! A formula may serve only the common operands, and say which those were. The others are packed
//! together and handed to a second slice function, so that they cost in proportion to their count.

use super::lanes::{Isa, Lanes, Mask};
use crate::simd::Level;
use crate::vectorised;

/// Values are taken this many at a time, so that a byte can index them.
const SEGMENT: usize = 256;
/// The most lanes that any level has.
const WIDEST: usize = 32;
/// An operand that every formula serves.
const FILLER: f64 = 0.5;

/// A bit for each value of a segment, set if the formula did not serve it.
pub type Marks = [u64; SEGMENT / 64];

/// The `A` operands. `None` works in place: the formula must then return unserved values unchanged.
pub type Operands<'a, const A: usize> = Option<[&'a [f64]; A]>;

/// [`pass`], compiled for one formula.
type Pass<const A: usize> = fn(Level, Operands<A>, &mut [f64], &mut Marks);

/// A slice function for the operands that a formula does not serve.
type Rest<const A: usize> = fn(Level, [&[f64]; A], &mut [f64]);

/// Defines a slice function from a formula. After `else` comes the function for unserved operands.
macro_rules! elementwise {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($($x:ident),+) = $formula:ident $(else $rest:ident)?) => {
        $(#[$doc])*
        $visibility fn $name(level: $crate::simd::Level, $($x: &[f64],)+ out: &mut [f64]) {
            $crate::maths::sweep::apply!(level, Some([$($x),+]), out, $formula($($x),+) $(else $rest)?);
        }
    };
}

/// Compiles a formula for each level and sweeps it over the operands.
macro_rules! apply {
    ($level:expr, $operands:expr, $out:expr, $formula:ident($($x:ident),+)) => {
        $crate::maths::sweep::apply!(
            @ $level, $operands, $out, [$($x),+], ($formula($($x),+), None), |_, _, _| ()
        )
    };
    ($level:expr, $operands:expr, $out:expr, $formula:ident($($x:ident),+) else $rest:ident) => {
        $crate::maths::sweep::apply!(
            @ $level, $operands, $out, [$($x),+],
            {
                let (value, served) = $formula($($x),+);
                (value, Some(served))
            },
            |level, [$($x),+], out| $rest(level, $($x,)+ out)
        )
    };
    (@ $level:expr, $operands:expr, $out:expr, $lanes:pat, $body:expr, $rest:expr) => {
        $crate::maths::sweep::sweep($level, $operands, $out, $rest, |level, operands, out, marks| {
            $crate::maths::sweep::with_isa!(level, |simd| $crate::maths::sweep::pass(
                simd, operands, out, marks, #[inline(always)] |$lanes| $body
            ))
        })
    };
}

/// Compiles `$body` for each level's [`Isa`] and runs the copy for `$level`.
macro_rules! with_isa {
    ($level:expr, |$simd:ident| $body:expr) => {
        match $level {
            $crate::simd::Level::Portable => {
                let $simd = pulp::Scalar128b;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx2($simd) => $simd.vectorize($crate::maths::sweep::once(
                #[inline(always)]
                || $body,
            )),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx512($simd) => $simd.vectorize($crate::maths::sweep::once(
                #[inline(always)]
                || $body,
            )),
        }
    };
}

pub(super) use {apply, elementwise, with_isa};

/// Makes a closure `FnOnce`. Any other kind is called through a shim, which may not be inlined.
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(body: F) -> F {
    body
}

/// Applies `formula` to at most a segment, whose length is a multiple of the lanes' width.
#[inline(always)]
pub fn pass<S: Isa, const A: usize>(
    simd: S,
    operands: Operands<A>,
    out: &mut [f64],
    marks: &mut Marks,
    formula: impl Fn([Lanes<S>; A]) -> (Lanes<S>, Option<Mask<S>>),
) {
    let width = Lanes::<S>::WIDTH;
    for group in 0..out.len().min(SEGMENT) / width {
        let start = group * width;
        let sources = operands.unwrap_or([out; A]);
        let mut x = [Lanes::load(simd, &sources[0][start..][..width]); A];
        for i in 1..A {
            x[i] = Lanes::load(simd, &sources[i][start..][..width]);
        }
        let (value, served) = formula(x);
        value.store(&mut out[start..][..width]);
        if let Some(served) = served {
            marks[start / 64] |= (served.bits() ^ ((1 << width) - 1)) << (start % 64);
        }
    }
}

fn width(level: Level) -> usize {
    fn of<S: Isa>(_: S) -> usize {
        Lanes::<S>::WIDTH
    }
    with_isa!(level, |simd| of(simd))
}

/// Fills `out`: by `pass` where that serves, and elsewhere by `rest`.
#[inline(never)]
pub fn sweep<const A: usize>(
    level: Level,
    operands: Operands<A>,
    out: &mut [f64],
    rest: Rest<A>,
    pass: Pass<A>,
) {
    for x in operands.iter().flatten() {
        assert_eq!(x.len(), out.len(), "operands and output differ in length");
    }
    let width = width(level);
    let (whole, ragged) = out.split_at_mut(out.len() & !(width - 1));
    for (segment, out) in whole.chunks_mut(SEGMENT).enumerate() {
        let operands = operands.map(|all| all.map(|x| &x[segment * SEGMENT..]));
        let mut marks = Marks::default();
        pass(level, operands, out, &mut marks);
        if marks.iter().any(|&word| word != 0) {
            vectorised!(level, mend(level, operands, out, marks, width, rest));
        }
    }
    if !ragged.is_empty() {
        let (mut padded, mut values) = ([[FILLER; WIDEST]; A], [0.0; WIDEST]);
        for (i, padded) in padded.iter_mut().enumerate() {
            let source = operands.map_or(&*ragged, |all| &all[i][whole.len()..]);
            padded[..ragged.len()].copy_from_slice(source);
        }
        let padded = padded.each_ref().map(|x| &x[..width]);
        sweep(level, Some(padded), &mut values[..width], rest, pass);
        ragged.copy_from_slice(&values[..ragged.len()]);
    }
}

/// Overwrites the marked values of a segment with those of `rest`.
///
/// How many there are is random, so loops run for fixed counts where they can: a little
/// repeated work costs less than a mispredicted branch.
#[inline(always)]
fn mend<const A: usize>(
    level: Level,
    operands: Operands<A>,
    out: &mut [f64],
    marks: Marks,
    width: usize,
    rest: Rest<A>,
) {
    const STRIDE: usize = 6;
    let (mut places, mut count) = ([0u8; SEGMENT + WIDEST], 0);
    for (index, mut word) in marks.into_iter().enumerate() {
        let end = count + word.count_ones() as usize;
        loop {
            for place in &mut places[count..count + STRIDE] {
                *place = (64 * index as u32 + word.trailing_zeros()) as u8;
                word &= word.wrapping_sub(1);
            }
            count += STRIDE;
            if word == 0 {
                break;
            }
        }
        count = end;
    }
    // The last batch is filled up with a place of its own: in place, earlier ones are overwritten.
    let last = places[count - 1];
    places[count..count + WIDEST].fill(last);

    let (mut packed, mut values) = ([[0.0; WIDEST]; A], [0.0; WIDEST]);
    for batch in places[..count.next_multiple_of(width)].chunks_exact(width) {
        for (packed, source) in packed.iter_mut().zip(operands.unwrap_or([out; A])) {
            for (x, &place) in packed.iter_mut().zip(batch) {
                *x = source[usize::from(place)];
            }
        }
        rest(level, packed.each_ref().map(|x| &x[..width]), &mut values[..width]);
        for (&value, &place) in values.iter().zip(batch) {
            out[usize::from(place)] = value;
        }
    }
}
