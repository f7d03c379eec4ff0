//! A grid of boxes, each of which is a group.

use super::{Block, Points};
use crate::error::ensure;
use crate::streams::{Generator, SMALLEST};
use crate::{Result, vectorised};

/// The product of a partition of (0, 1) for each of some coordinates. The last varies fastest.
#[derive(Debug)]
pub struct Strata {
    coordinates: Vec<u64>,
    /// For each dimension, 0, the cut points and 1.
    edges: Vec<Vec<f64>>,
    /// For each dimension, the groups from one of its bins to the next.
    strides: Vec<u32>,
    boxes: u32,
}

impl Strata {
    /// A grid from each coordinate's cut points, which ascend inside (0, 1).
    pub fn new(axes: Vec<(u64, Vec<f64>)>) -> Result<Self> {
        let (coordinates, cuts): (Vec<_>, Vec<_>) = axes.into_iter().unzip();
        let edges: Vec<_> = cuts.iter().map(|cuts| [&[0.0], &cuts[..], &[1.0]].concat()).collect();
        let mut strides = vec![0; edges.len()];
        let mut boxes = 1u32;
        for (edges, stride) in edges.iter().zip(&mut strides).rev() {
            ensure!(edges.is_sorted_by(|a, b| a < b), "cut points must ascend inside (0, 1)");
            *stride = boxes;
            let product = u64::from(boxes) * (edges.len() as u64 - 1);
            ensure!(product <= u32::MAX.into(), "a grid must have fewer than 2^32 boxes");
            boxes = product as u32;
        }
        Ok(Self { coordinates, edges, strides, boxes })
    }
}

impl Points for Strata {
    fn coordinates(&self) -> &[u64] {
        &self.coordinates
    }

    fn check(&self, _first: u64, counts: &[u64]) -> Result<()> {
        let (boxes, given) = (self.boxes as usize, counts.len());
        ensure!(given == boxes, "a grid of {boxes} boxes needs as many counts, not {given}");
        Ok(())
    }

    fn fill(&self, dimension: usize, block: &Block, noise: &mut Generator, out: &mut [f64]) {
        noise.fill(block.level, block.sample, out);
        let (edges, stride) = (&self.edges[dimension], self.strides[dimension]);
        vectorised!(block.level, {
            let mut runs = block.runs.iter().peekable();
            while let Some(first) = runs.next() {
                // Neighbouring boxes mostly share a bin, so small strata still make long loops.
                let step = first.group as u32 / stride;
                let beyond = (step as usize + 1) * stride as usize;
                let mut lanes = first.lanes.clone();
                while let Some(run) = runs.next_if(|run| run.group < beyond) {
                    lanes.end = run.lanes.end;
                }
                let k = (step % (edges.len() as u32 - 1)) as usize;
                let (low, width) = (edges[k], edges[k + 1] - edges[k]);
                for u in &mut out[lanes] {
                    *u = width.mul_add(*u, low).clamp(SMALLEST, 1.0 - SMALLEST);
                }
            }
        });
    }
}
