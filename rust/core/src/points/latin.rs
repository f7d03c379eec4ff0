//! Latin hypercubes of any size, from keyed permutations. Each group is an independent design.

use super::{Block, Points, TAGS};
use crate::error::ensure;
use crate::streams::{Generator, Key, SMALLEST};
use crate::{Result, vectorised};

/// The points that are placed together.
const TILE: usize = 32;

/// A pseudo-random order of the cells `0..size`.
struct Permutation {
    size: u32,
    /// The least 2^k - 1 that is at least the last cell.
    mask: u32,
    /// Half of k, rounded up.
    half: u32,
    factors: [u32; 4],
    terms: [u32; 4],
    offset: u32,
}

impl Permutation {
    fn new(size: u32, key: Key, dimension: usize, group: usize) -> Self {
        let [factors, terms, [high, low, ..]] =
            [0, 1, 2].map(|part| key.hash(dimension as u64, TAGS + 3 * group as u64 + part));
        let mask = size.max(2).next_power_of_two() - 1;
        let offset = ((u64::from(high) << 32 | u64::from(low)) % u64::from(size)) as u32;
        Self { size, mask, half: mask.count_ones().div_ceil(2), factors, terms, offset }
    }

    /// A bijection of `0..=mask`, on each lane.
    #[inline(always)]
    fn mix(&self, mut lanes: [u32; TILE]) -> [u32; TILE] {
        for (factor, term) in self.factors.into_iter().zip(self.terms) {
            for x in &mut lanes {
                *x = x.wrapping_mul(factor | 1).wrapping_add(term) & self.mask;
                *x ^= *x >> self.half;
            }
        }
        lanes
    }

    /// The cells of the points from `first` on. Past the last point they mean nothing.
    #[inline(always)]
    fn cells(&self, first: u32) -> [u32; TILE] {
        let mut walk = [0; TILE];
        for (k, x) in (0..).zip(&mut walk) {
            *x = (first + k).min(self.size - 1);
        }
        // A walk along a cycle of `mix` that starts among the cells must come back to them.
        // All lanes keep walking, as a branch for each would stop the loop from being vectorised.
        let mut cells = [u32::MAX; TILE];
        while cells.iter().fold(0, |most, &x| x.max(most)) >= self.size {
            walk = self.mix(walk);
            for (x, next) in cells.iter_mut().zip(walk) {
                *x = if *x >= self.size { next } else { *x };
            }
        }
        // Whatever the faults of `mix`, the offset makes each point's cell uniform.
        for x in &mut cells {
            *x = (*x + self.offset).min((*x + self.offset).wrapping_sub(self.size));
        }
        cells
    }
}

/// A Latin hypercube for each group: every coordinate has one point in each of `size` equal cells.
#[derive(Debug)]
pub struct Latin {
    coordinates: Vec<u64>,
    size: u32,
}

impl Latin {
    /// The most points in a design.
    pub const MOST_POINTS: u64 = 1 << 31;

    /// Designs of `size` points for these coordinates.
    pub fn new(coordinates: Vec<u64>, size: u64) -> Result<Self> {
        ensure!(
            (1..=Self::MOST_POINTS).contains(&size),
            "a Latin hypercube must have from 1 to 2^31 points, not {size}"
        );
        Ok(Self { coordinates, size: size as u32 })
    }
}

impl Points for Latin {
    fn coordinates(&self) -> &[u64] {
        &self.coordinates
    }

    fn check(&self, first: u64, counts: &[u64]) -> Result<()> {
        let (size, end) = (self.size, super::end(first, counts));
        ensure!(end <= size.into(), "a Latin hypercube of {size} points does not have {end}");
        Ok(())
    }

    fn fill(&self, dimension: usize, block: &Block, noise: &mut Generator, out: &mut [f64]) {
        noise.fill(block.level, block.sample, out);
        let width = 1.0 / f64::from(self.size);
        for run in &block.runs {
            let order = Permutation::new(self.size, block.key, dimension, run.group);
            vectorised!(block.level, {
                for (tile, out) in out[run.lanes.clone()].chunks_mut(TILE).enumerate() {
                    let cells = order.cells(run.index as u32 + (tile * TILE) as u32);
                    for (u, cell) in out.iter_mut().zip(cells) {
                        // Only signed integers convert to floats in one vector instruction.
                        *u =
                            ((f64::from(cell as i32) + *u) * width).clamp(SMALLEST, 1.0 - SMALLEST);
                    }
                }
            });
        }
    }
}
