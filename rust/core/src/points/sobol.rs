//! Scrambled Sobol points, in Gray-code order. Each group is an independent scramble.
//!
//! A coordinate's 32 digits are held in reverse, the first in the lowest bit. There a carry runs
//! from earlier digits to later ones, so integer arithmetic makes a nested scramble.

use super::{Block, Points, TAGS};
use crate::error::ensure;
use crate::streams::{Generator, to_uniform};
use crate::{Result, vectorised};

/// Joe and Kuo's numbers, as `scripts/sobol_directions.py` packs them.
static TABLE: &[u8] = include_bytes!("joe_kuo.bin");
const RECORD: usize = 22;

const DIGITS: usize = 32;

/// The points that are made together, and those that take each pass together.
const TILE: usize = 64;
const BATCH: usize = 256;

/// The digits of one dimension.
#[derive(Debug)]
struct Dimension {
    directions: [u32; DIGITS],
    /// The first points. Any aligned tile is these, XOR its own first point.
    tile: [u32; TILE],
}

impl Dimension {
    fn new(record: &[u8]) -> Self {
        let mut bits = (0..8 * RECORD).map(|bit| u32::from(record[bit / 8] >> (bit % 8) & 1));
        let mut take = |width| (0..width).zip(&mut bits).fold(0, |x, (k, bit)| x | bit << k);
        let polynomial: u32 = take(19);
        let degree = polynomial.ilog2() as usize;
        let mut m = [1u32; DIGITS];
        for k in (0..DIGITS).filter(|_| degree > 0) {
            m[k] = if k < degree {
                take(k) << 1 | 1
            } else {
                let taps = (1..=degree).filter(|j| polynomial >> (degree - j) & 1 == 1);
                taps.fold(m[k - degree], |x, j| x ^ m[k - j] << j)
            };
        }
        let directions = std::array::from_fn(|k| (m[k] << (DIGITS - 1 - k)).reverse_bits());
        let mut dimension = Self { directions, tile: [0; TILE] };
        dimension.tile = std::array::from_fn(|index| dimension.point(index as u32));
        dimension
    }

    #[inline(always)]
    fn point(&self, index: u32) -> u32 {
        let (mut gray, mut x) = (index ^ index >> 1, 0);
        while gray != 0 {
            x ^= self.directions[gray.trailing_zeros() as usize];
            gray &= gray - 1;
        }
        x
    }

    /// Writes the points from `index` on. `digits` may scramble a point's reversed digits, and
    /// `bits` turns those into the high and low bits of a uniform.
    ///
    /// Each takes its own pass over a batch. In one loop, the chain of products would hold up the
    /// rest, and the floats would leave each register half empty.
    #[inline(always)]
    fn fill(
        &self,
        mut index: u64,
        mut out: &mut [f64],
        digits: impl Fn(u32) -> u32,
        bits: impl Fn(u32) -> [u32; 2],
    ) {
        let mut base = self.point((index - index % TILE as u64) as u32);
        let (mut high, mut low) = ([0; BATCH], [0; BATCH]);
        while !out.is_empty() {
            let skip = index as usize % TILE;
            let (now, rest) = out.split_at_mut(out.len().min(BATCH - skip));
            let made = (skip + now.len()).next_multiple_of(TILE);
            index -= skip as u64;
            for tile in high[..made].as_chunks_mut::<TILE>().0 {
                for (x, point) in tile.iter_mut().zip(&self.tile) {
                    *x = digits(base ^ point);
                }
                index += TILE as u64;
                base ^= self.tile[TILE - 1];
                base ^= self.directions[index.trailing_zeros() as usize % DIGITS];
            }
            for (high, low) in high[..made].iter_mut().zip(&mut low) {
                [*high, *low] = bits(*high);
            }
            for ((u, &high), &low) in now.iter_mut().zip(&high[skip..]).zip(&low[skip..]) {
                *u = to_uniform(u64::from(high) << 32 | u64::from(low));
            }
            out = rest;
        }
    }
}

/// Scrambles reversed digits, under 96 random bits.
#[inline(always)]
fn scramble(mut x: u32, [shift, factor, twist]: [u32; 3]) -> u32 {
    // This step alone gives every pair of points the law that Owen's scramble does, and so the
    // same variance. But nearly all of that variance would come from rare keys, which a few
    // replicates miss. The steps x ^= x * even spread it over all keys.
    x ^= x.wrapping_mul(0x9E37_79BA);
    x = x.wrapping_mul(factor | 1).wrapping_add(shift);
    x ^= x.wrapping_mul(twist << 2 | 2);
    x ^ x.wrapping_mul(0x6A09_E666)
}

/// The first 32 digits, and those after them, whose own key makes each point exactly uniform.
#[inline(always)]
fn extend(x: u32, low: u32) -> [u32; 2] {
    [x.reverse_bits(), x.wrapping_mul(0xBB67_AE85).wrapping_add(low)]
}

/// A Sobol sequence for each group.
#[derive(Debug)]
pub struct Sobol {
    coordinates: Vec<u64>,
    dimensions: Vec<Dimension>,
    scrambled: bool,
}

impl Sobol {
    /// The points that one sequence has.
    pub const MOST_POINTS: u64 = 1 << DIGITS;

    /// Gives the dimensions to these coordinates in turn. Those past the table's 21,201 stay
    /// independent. Points that are not `scrambled` serve only to check the digits.
    pub fn new(mut coordinates: Vec<u64>, scrambled: bool) -> Self {
        coordinates.truncate(TABLE.len() / RECORD);
        let dimensions = TABLE.chunks(RECORD).take(coordinates.len()).map(Dimension::new).collect();
        Self { coordinates, dimensions, scrambled }
    }
}

impl Points for Sobol {
    fn coordinates(&self) -> &[u64] {
        &self.coordinates
    }

    fn check(&self, first: u64, counts: &[u64]) -> Result<()> {
        let end = super::end(first, counts);
        ensure!(
            end <= Self::MOST_POINTS,
            "a Sobol sequence has 2^32 points, not {end}: use more replicates"
        );
        Ok(())
    }

    fn fill(&self, dimension: usize, block: &Block, _noise: &mut Generator, out: &mut [f64]) {
        let digits = &self.dimensions[dimension];
        for run in &block.runs {
            let out = &mut out[run.lanes.clone()];
            if self.scrambled {
                let [a, b, c, low] = block.key.hash(dimension as u64, TAGS + run.group as u64);
                vectorised!(
                    block.level,
                    digits.fill(
                        run.index,
                        out,
                        #[inline(always)]
                        |x| scramble(x, [a, b, c]),
                        #[inline(always)]
                        |x| extend(x, low),
                    )
                );
            } else {
                digits.fill(run.index, out, |x| x, |x| [x.reverse_bits(), 0]);
            }
        }
    }
}
