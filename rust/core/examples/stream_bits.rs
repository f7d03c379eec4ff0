//! Writes the streams' bits to standard output without end, for a battery of statistical tests.
//!
//! `stream_bits SEEDS COORDINATES | dieharder -g 200 -a` interleaves that many neighbouring seeds
//! and coordinates, sample by sample. Each uniform gives 32 bits: its highest, or with a third
//! argument `low`, the lowest of its 52.

use std::io::Write;
use std::process::ExitCode;
use varred_core::simd::Level;
use varred_core::streams::{CHUNK, Generator, Key};

const BLOCK: usize = CHUNK as usize;

fn arguments() -> Option<(u128, u64, u32)> {
    let mut arguments = std::env::args().skip(1);
    let seeds = arguments.next()?.parse().ok().filter(|&count| count > 0)?;
    let coordinates = arguments.next()?.parse().ok().filter(|&count| count > 0)?;
    let shift = match arguments.next().as_deref() {
        None => 20,
        Some("low") => 0,
        Some(_) => return None,
    };
    Some((seeds, coordinates, shift))
}

fn main() -> ExitCode {
    let Some((seeds, coordinates, shift)) = arguments() else {
        eprintln!("usage: stream_bits SEEDS COORDINATES [low], where both are counts above 0");
        return ExitCode::FAILURE;
    };
    let mut generators: Vec<Generator> = (0..seeds)
        .flat_map(|seed| (0..coordinates).map(move |k| Generator::new(Key::new(seed, 0), k)))
        .collect();
    let (level, count) = (Level::best(), generators.len());
    let (mut uniforms, mut words) = ([0.0; BLOCK], vec![[0; 4]; count * BLOCK]);
    for first in (0..).step_by(BLOCK) {
        for (column, generator) in generators.iter_mut().enumerate() {
            generator.fill(level, first, &mut uniforms);
            for (row, u) in words.chunks_exact_mut(count).zip(uniforms) {
                let bits = (u / f64::EPSILON) as u64;
                row[column] = ((bits >> shift) as u32).to_le_bytes();
            }
        }
        // The battery closes the pipe when it has read enough.
        if std::io::stdout().write_all(words.as_flattened()).is_err() {
            break;
        }
    }
    ExitCode::SUCCESS
}
