//! Keyed random streams.
//!
//! A uniform depends on (seed, stream, sample, coordinate) and nothing else. Philox4x32-10
//! (Salmon et al., 2011) turns (seed, stream, chunk, coordinate) into the states of eight
//! xoshiro256++ generators (Blackman and Vigna, 2021), which take the chunk's samples in turn.

use crate::octet::{LANES, Octet, Shifts, with_simd};
use crate::simd::Level;
use crate::vectorised;

/// Samples in a chunk: the unit of seeding and of parallel work.
pub const CHUNK: u64 = 4096;

/// Changes whenever a seed would give other numbers, so that saved work is not mixed with new.
pub const VERSION: u32 = 1;

/// The smallest uniform. The largest is one minus it.
pub const SMALLEST: f64 = f64::EPSILON / 2.0;

/// Maps the top 52 bits k to (k + ½)/2⁵², a set that is closed under u -> 1 - u.
#[inline(always)]
pub fn to_uniform(bits: u64) -> f64 {
    f64::from_bits(bits >> 12 | 1f64.to_bits()) - (1.0 - SMALLEST)
}

/// Philox4x32-10 on `N` counters at once. Each word sits in the low half of a `u64`.
#[inline(always)]
fn philox<const N: usize>(mut words: [[u64; N]; 4], key: [u32; 2]) -> [[u64; N]; 4] {
    const LOW: u64 = 0xFFFF_FFFF;
    let [mut k0, mut k1] = key;
    for _ in 0..10 {
        let [a, b, c, d] = &mut words;
        for i in 0..N {
            let (p, q) = ((a[i] & LOW) * 0xD251_1F53, (c[i] & LOW) * 0xCD9E_8D57);
            a[i] = q >> 32 ^ b[i] ^ u64::from(k0);
            c[i] = p >> 32 ^ d[i] ^ u64::from(k1);
            (b[i], d[i]) = (q, p);
        }
        k0 = k0.wrapping_add(0x9E37_79B9);
        k1 = k1.wrapping_add(0xBB67_AE85);
    }
    words.map(|word| word.map(|x| x & LOW))
}

/// The key of one stream of one seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Key([u32; 2]);

impl Key {
    /// The key of `stream` under `seed`. Neighbouring seeds and streams give unrelated keys.
    pub fn new(seed: u128, stream: u64) -> Self {
        let [a, b, ..] = Self([seed as u32, (seed >> 32) as u32]).hash((seed >> 64) as u64, stream);
        Self([a, b])
    }

    /// 128 random bits for a pair of numbers. Generators use `tag`s below 2⁶⁰.
    pub fn hash(self, coordinate: u64, tag: u64) -> [u32; 4] {
        let counter = [coordinate, coordinate >> 32, tag, tag >> 32];
        philox(counter.map(|x| [x & 0xFFFF_FFFF]), self.0).map(|[x]| x as u32)
    }
}

/// Eight xoshiro256++ generators, and the sample that the first of them gives next.
#[derive(Clone, Copy, Debug)]
struct State {
    words: [[u64; LANES]; 4],
    sample: u64,
}

impl State {
    #[inline(always)]
    fn at_chunk(key: Key, coordinate: u64, chunk: u64) -> Self {
        const N: usize = 2 * LANES;
        let tag = chunk * N as u64;
        let counters = [
            [coordinate & 0xFFFF_FFFF; N],
            [coordinate >> 32; N],
            std::array::from_fn(|i| (tag + i as u64) & 0xFFFF_FFFF),
            [tag >> 32; N],
        ];
        let bits = philox(counters, key.0);
        let mut words = [[0; LANES]; 4];
        for (w, word) in words.iter_mut().enumerate() {
            let (half, pair) = (w / 2 * LANES, w % 2 * 2);
            for (i, x) in word.iter_mut().enumerate() {
                *x = bits[pair][half + i] << 32 | bits[pair + 1][half + i];
            }
        }
        Self { words, sample: chunk * CHUNK }
    }

    #[inline(always)]
    fn fill<S: Shifts>(&mut self, simd: S, out: &mut [[f64; LANES]]) {
        let [a, b, c, d] = &self.words;
        let (mut a, mut b) = (Octet::load(simd, a), Octet::load(simd, b));
        let (mut c, mut d) = (Octet::load(simd, c), Octet::load(simd, d));
        let (one, offset) = (Octet::splat(simd, 1.0), Octet::splat(simd, 1.0 - SMALLEST));
        for values in out.iter_mut() {
            let bits = a.wrapping_add(d).rotate_left(23).wrapping_add(a);
            // This is `to_uniform`.
            *values = ((bits.shift_right(12) | one) - offset).lanes();
            let shifted = b.shift_left(17);
            (c, d) = (c ^ a, d ^ b);
            (b, a) = (b ^ c, a ^ d);
            (c, d) = (c ^ shifted, d.rotate_left(45));
        }
        self.words = [a.lanes(), b.lanes(), c.lanes(), d.lanes()];
        self.sample += (out.len() * LANES) as u64;
    }
}

/// The uniforms of one coordinate, at any samples. Reading them in order is fastest.
#[derive(Debug)]
pub struct Generator {
    key: Key,
    coordinate: u64,
    state: State,
    /// Where the last read began. Kept only once a read has gone back, as few ever do.
    mark: Option<Box<State>>,
}

impl Generator {
    /// The generator of `coordinate` in the stream of `key`.
    pub fn new(key: Key, coordinate: u64) -> Self {
        let state = State { words: [[0; LANES]; 4], sample: u64::MAX };
        Self { key, coordinate, state, mark: None }
    }

    /// Writes the uniforms of the samples from `first` on, which must lie in one chunk.
    pub fn fill(&mut self, level: Level, first: u64, out: &mut [f64]) {
        debug_assert!(first % CHUNK + out.len() as u64 <= CHUNK);
        let skip = first as usize % LANES;
        self.seek(level, first - skip as u64);
        let head = if skip == 0 { 0 } else { out.len().min(LANES - skip) };
        let (head, rest) = out.split_at_mut(head);
        let (body, tail) = rest.as_chunks_mut();
        self.fill_part(level, skip, head);
        self.fill_whole(level, body);
        self.fill_part(level, 0, tail);
    }

    fn seek(&mut self, level: Level, sample: u64) {
        let chunk = sample / CHUNK;
        // A state that stands at the start of a chunk has only run off the end of the one before.
        let leads_there = |state: &State| chunk * CHUNK < state.sample && state.sample <= sample;
        if !leads_there(&self.state) {
            if self.state.sample > sample && (self.state.sample - 1) / CHUNK == chunk {
                self.mark.get_or_insert_with(|| Box::new(self.state));
            }
            self.state = match self.mark.as_deref() {
                Some(mark) if leads_there(mark) => *mark,
                _ => vectorised!(level, State::at_chunk(self.key, self.coordinate, chunk)),
            };
        }
        while self.state.sample < sample {
            let steps = ((sample - self.state.sample) as usize / LANES).min(16);
            self.fill_whole(level, &mut [[0.0; LANES]; 16][..steps]);
        }
        if let Some(mark) = &mut self.mark {
            **mark = self.state;
        }
    }

    #[inline(never)]
    fn fill_whole(&mut self, level: Level, out: &mut [[f64; LANES]]) {
        with_simd!(level, |simd| self.state.fill(simd, out));
    }

    fn fill_part(&mut self, level: Level, skip: usize, out: &mut [f64]) {
        if !out.is_empty() {
            let mut step = [[0.0; LANES]];
            self.fill_whole(level, &mut step);
            out.copy_from_slice(&step[0][skip..][..out.len()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    #[test]
    fn philox_gives_the_published_answers() {
        let run = |counter: [u64; 4], key| philox(counter.map(|x| [x]), key).map(|[x]| x);
        assert_eq!(run([0; 4], [0; 2]), [0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8]);
        assert_eq!(
            run([0xffffffff; 4], [u32::MAX; 2]),
            [0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd]
        );
        assert_eq!(
            run([0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344], [0xa4093822, 0x299f31d0]),
            [0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1]
        );
    }

    #[test]
    fn xoshiro_gives_the_reference_sequence() {
        let mut state = State { words: [1, 2, 3, 4].map(|x| [x; LANES]), sample: 0 };
        let mut out = [[0.0; LANES]; 5];
        state.fill(pulp::Scalar128b, &mut out);
        let reference =
            [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205];
        assert_eq!(out.map(|step| step[3]), reference.map(to_uniform));
    }

    #[test]
    fn extreme_bits_stay_inside_and_mirror_each_other() {
        assert_eq!(to_uniform(0), SMALLEST);
        assert_eq!(1.0 - to_uniform(u64::MAX), SMALLEST);
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn a_value_does_not_depend_on_how_it_is_read(
            seed: u128,
            coordinate: u64,
            reads in prop::collection::vec((0..3 * CHUNK, 0..600u64, 1..3), 1..12),
        ) {
            let key = Key::new(seed, 0);
            let mut whole = vec![0.0; 3 * CHUNK as usize];
            for (chunk, out) in whole.chunks_mut(CHUNK as usize).enumerate() {
                Generator::new(key, coordinate).fill(Level::Portable, chunk as u64 * CHUNK, out);
            }
            for level in Level::available() {
                let mut generator = Generator::new(key, coordinate);
                for &(first, length, times) in &reads {
                    let mut out = vec![0.0; length.min(CHUNK - first % CHUNK) as usize];
                    for _ in 0..times {
                        generator.fill(level, first, &mut out);
                        prop_assert_eq!(&out[..], &whole[first as usize..][..out.len()]);
                    }
                }
            }
        }
    }
}
