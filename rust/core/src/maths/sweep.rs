//! Runs a formula on [`Lanes`] over slices of any length.
//!
//! A formula may serve only the common operands, and say which those were. The others are packed
//! together and handed to a second slice function, so that they cost in proportion to their count.

use super::lanes::{Isa, Lanes, Served};
use crate::simd::Level;
use crate::vectorised;

/// Values are taken this many at a time, so that even rare operands fill a batch.
const SEGMENT: usize = 1024;
/// The most lanes that any level has.
const WIDEST: usize = 32;
/// An operand that every formula serves.
const FILLER: f64 = 0.5;

/// A bit for each value of a segment, set if the formula did not serve it.
type Marks = [u64; SEGMENT / 64];

/// Aligns the stack frame that holds it. A register spilled across two pages halves a loop's speed.
#[repr(align(64))]
struct Aligned(#[allow(dead_code)] u8);

/// A slice function of `A` operands. With none it works in place.
type Function<const A: usize> = fn(Level, [&[f64]; A], &mut [f64]);

/// Defines a slice function from a formula. After `else` comes the function for unserved operands.
///
/// A formula that works in place must return those operands unchanged.
macro_rules! elementwise {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident(mut $x:ident) = $($formula:tt)+) => {
        $(#[$doc])*
        $visibility fn $name(level: $crate::simd::Level, $x: &mut [f64]) {
            elementwise!(@sweep $name(level, [], $x), ($x) $($formula)+)
        }
    };
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($($x:ident),+) = $($formula:tt)+) => {
        $(#[$doc])*
        $visibility fn $name(level: $crate::simd::Level, $($x: &[f64],)+ out: &mut [f64]) {
            elementwise!(@sweep $name(level, [$($x),+], out), ($($x),+) $($formula)+)
        }
    };
    (@sweep $name:ident($level:ident, [$($operand:ident),*], $out:ident),
        ($($x:ident),+) $formula:ident $(else $rest:ident)?) => {{
        let arguments = ($level, [$($operand),*], $out);
        $crate::octet::with_simd!($level, |simd| $crate::maths::sweep::sweep(
            simd,
            arguments,
            |level, [$($operand),*], out| $name(level, $($operand,)* out),
            elementwise!(@rest ($($x),+) $($rest)?),
            #[inline(always)]
            |[$($x),+]| elementwise!(@lanes $formula($($x),+), $($rest)?),
        ))
    }};
    (@rest ($($x:ident),+)) => { None };
    (@rest ($($x:ident),+) $rest:ident) => { Some(|level, [$($x),+], out| $rest(level, $($x,)+ out)) };
    (@lanes $value:expr,) => { ($value, $crate::maths::lanes::Served(u64::MAX)) };
    (@lanes $pair:expr, $rest:ident) => { $pair };
}

pub(super) use elementwise;

/// What a formula returns: its value, or a second stage that gives it.
///
/// It runs after the first stage of the next lanes, which hides the latency of a division there.
pub trait Pending<S: Isa>: Copy {
    fn finish(self) -> Lanes<S>;
}

impl<S: Isa> Pending<S> for Lanes<S> {
    #[inline(always)]
    fn finish(self) -> Self {
        self
    }
}

impl<S: Isa, F: Copy + Fn() -> Lanes<S>> Pending<S> for F {
    #[inline(always)]
    fn finish(self) -> Lanes<S> {
        self()
    }
}

/// The `N` slices that a formula reads.
#[inline(always)]
fn sources<'a, const A: usize, const N: usize>(
    operands: [&'a [f64]; A],
    out: &'a [f64],
) -> [&'a [f64]; N] {
    std::array::from_fn(|i| operands.get(i).copied().unwrap_or(out))
}

/// Fills `out`: by `formula` where that serves, and elsewhere by `rest`. `whole` is the caller.
#[inline(always)]
pub fn sweep<S: Isa, P: Pending<S>, const A: usize, const N: usize>(
    simd: S,
    (level, mut operands, mut out): (Level, [&[f64]; A], &mut [f64]),
    whole: Function<A>,
    rest: Option<Function<N>>,
    formula: impl Fn([Lanes<S>; N]) -> (P, Served),
) {
    for x in operands {
        assert!(x.len() == out.len(), "operands and output differ in length");
    }
    std::hint::black_box(&mut Aligned(0));
    let width = Lanes::<S>::WIDTH;
    while out.len() >= width {
        let length = (out.len() / width * width).min(SEGMENT);
        let segment;
        (segment, out) = out.split_at_mut(length);
        let inputs = operands.map(|x| &x[..length]);
        operands = operands.map(|x| &x[length..]);

        let (mut marks, mut any, mut pending) = (Marks::default(), 0, None::<P>);
        for start in (0..length / width + 1).map(|group| group * width) {
            let mut next = None;
            if start < length {
                let sources: [_; N] = sources(inputs, segment);
                let mut x = [Lanes::load(simd, &sources[0][start..start + width]); N];
                for i in 1..N {
                    x[i] = Lanes::load(simd, &sources[i][start..start + width]);
                }
                let (value, Served(served)) = formula(x);
                let unserved = !served & ((1 << width) - 1);
                marks[start / 64] |= unserved << (start % 64);
                any |= unserved;
                next = Some(value);
            }
            if let Some(value) = pending {
                value.finish().store(&mut segment[start - width..start]);
            }
            pending = next;
        }
        if let Some(rest) = rest
            && any != 0
        {
            mend(level, inputs, segment, &marks[..length.div_ceil(64)], width, rest);
        }
    }
    if !out.is_empty() {
        pad(level, operands, out, width, whole);
    }
}

/// Applies `function` to fewer values than `width`.
#[inline(never)]
fn pad<const A: usize>(
    level: Level,
    operands: [&[f64]; A],
    out: &mut [f64],
    width: usize,
    function: Function<A>,
) {
    let padded = |values: &[f64]| {
        let mut buffer = [FILLER; WIDEST];
        buffer[..values.len()].copy_from_slice(values);
        buffer
    };
    let (operands, mut values) = (operands.map(padded), padded(out));
    function(level, operands.each_ref().map(|x| &x[..width]), &mut values[..width]);
    out.copy_from_slice(&values[..out.len()]);
}

/// Overwrites the marked values of a segment with those of `rest`, `width` at a time.
#[inline(never)]
fn mend<const A: usize, const N: usize>(
    level: Level,
    operands: [&[f64]; A],
    out: &mut [f64],
    marks: &[u64],
    width: usize,
    rest: Function<N>,
) {
    let mut places = [0; SEGMENT + WIDEST];
    let count = vectorised!(level, list(marks, &mut places));
    let (mut packed, mut values) = ([[FILLER; WIDEST]; N], [0.0; WIDEST]);
    for start in (0..).step_by(width).take_while(|&start| start < count) {
        let batch = &places[start..start + width.min((count - start).next_multiple_of(8))];
        for (packed, source) in packed.iter_mut().zip(sources::<A, N>(operands, out)) {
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

/// Lists the marked places, repeats the last to fill up a stride of a batch, and returns their count.
///
/// That count is random, so loops take fixed strides: wasted work costs less than a mispredicted
/// branch.
#[inline(always)]
fn list(marks: &[u64], places: &mut [u16; SEGMENT + WIDEST]) -> usize {
    const STRIDE: usize = 4;
    let mut count = 0;
    for (first, mut word) in (0..).step_by(64).zip(marks.iter().copied()) {
        let end = count + word.count_ones() as usize;
        loop {
            for place in &mut places[count..count + STRIDE] {
                *place = (first + word.trailing_zeros()) as u16;
                word &= word.wrapping_sub(1);
            }
            count += STRIDE;
            if word == 0 {
                break;
            }
        }
        count = end;
    }
    let last = places[count - 1];
    places[count..count + WIDEST].fill(last);
    count
}
