//! Point sets: where in the unit cube the samples lie.
//!
//! A job's samples fall into groups (strata, or replicates of a design), and each group gets its
//! own moments. A point set governs the coordinates that it lists; the others are independent.

mod latin;
mod sobol;
mod strata;

use std::ops::Range;

pub use latin::Latin;
pub use sobol::Sobol;
pub use strata::Strata;

use crate::Result;
use crate::simd::Level;
use crate::streams::{Generator, Key};

/// The first of the tags that point sets hash for their keys, clear of the generators' own.
const TAGS: u64 = 1 << 60;

/// Neighbouring lanes of a block that belong to one group.
#[derive(Clone, Debug)]
pub struct Run {
    /// The group.
    pub group: usize,
    /// The first lane's index among the points of its group.
    pub index: u64,
    /// The lanes.
    pub lanes: Range<usize>,
}

/// The samples of a block.
#[derive(Clone, Debug, Default)]
pub struct Block {
    /// The instruction set to use.
    pub level: Level,
    /// The job's stream.
    pub key: Key,
    /// The first lane's sample in that stream.
    pub sample: u64,
    /// The lanes, group by group.
    pub runs: Vec<Run>,
}

/// A design for some coordinates.
pub trait Points: Send + Sync {
    /// The coordinate that each dimension of the design feeds.
    fn coordinates(&self) -> &[u64];

    /// Checks that the design has points `first..first + counts[g]` in each group g.
    fn check(&self, first: u64, counts: &[u64]) -> Result<()>;

    /// Writes one dimension of a block's points. `noise` is that coordinate's own generator.
    fn fill(&self, dimension: usize, block: &Block, noise: &mut Generator, out: &mut [f64]);
}

/// The points that a job needs its longest group to have.
fn end(first: u64, counts: &[u64]) -> u64 {
    first.saturating_add(counts.iter().copied().max().unwrap_or(0))
}

#[cfg(test)]
mod tests;
