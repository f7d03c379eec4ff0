//! Each operation ends on any operands, with the same value on every SIMD level.
#![no_main]

use libfuzzer_sys::fuzz_target;
use varred_core::simd::Level;
use varred_fuzz::{Real, op, reals};

fuzz_target!(|input: (u8, [Real; 3])| {
    let (op, values) = (op(input.0), reals(&input.1));
    let operands: Vec<_> = values.chunks(1).take(op.arity()).collect();
    let apply = |level| {
        let mut out = [0.0];
        op.apply(level, &operands, &mut out).expect("the operands fit");
        (!out[0].is_nan()).then_some(out[0])
    };
    let results: Vec<_> = Level::available().into_iter().map(apply).collect();
    assert!(results.iter().all(|x| *x == results[0]), "{}{operands:?}: {results:?}", op.name);
});
