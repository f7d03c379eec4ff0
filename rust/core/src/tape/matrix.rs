//! The product of a constant matrix with a vector of registers.

use pulp::Simd;

use super::registers::{Operand, Wiring};
use crate::Result;
use crate::error::ensure;
use crate::octet::{LANES, Octet, with_simd};
use crate::rows::{Rows, TILE};
use crate::simd::Level;

/// Rows that are summed at once: with two vectors of lanes, they fill AVX2's registers.
const PANEL: usize = 6;

/// Some rows, column by column, without the columns at either end where all are zero.
#[derive(Debug)]
struct Panel {
    first_row: usize,
    height: usize,
    first_column: usize,
    values: Vec<f64>,
}

/// A matrix, packed for products.
#[derive(Debug)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    panels: Vec<Panel>,
}

impl Matrix {
    /// A matrix from its values in row order.
    pub fn new(rows: usize, columns: usize, values: &[f64]) -> Result<Self> {
        ensure!(
            !values.is_empty() && rows.checked_mul(columns) == Some(values.len()),
            "a matrix of {rows} by {columns} cannot hold {} values",
            values.len()
        );
        let mut panels = Vec::new();
        let mut first_row = 0;
        while first_row < rows {
            let height = if first_row + PANEL <= rows { PANEL } else { 1 };
            let column = |k| (first_row..first_row + height).map(move |r| values[r * columns + k]);
            let used = |k: &usize| column(*k).any(|x| x != 0.0);
            let first_column = (0..columns).find(used).unwrap_or(0);
            let end = (0..columns).rfind(used).map_or(0, |k| k + 1);
            let values = (first_column..end).flat_map(column).collect();
            panels.push(Panel { first_row, height, first_column, values });
            first_row += height;
        }
        Ok(Self { rows, columns, panels })
    }

    /// The count of results.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The count of operands.
    pub fn columns(&self) -> usize {
        self.columns
    }

    pub(super) fn cost(&self) -> f64 {
        let products: usize = self.panels.iter().map(|panel| panel.values.len()).sum();
        0.045 * products as f64 + 0.1 * (self.rows + self.columns) as f64
    }

    /// Multiplies for every lane. Each sum runs from left to right, whatever the tile's width.
    pub(super) fn multiply(
        &self,
        level: Level,
        wiring: &Wiring,
        rows: &mut Rows,
        spare: &mut Vec<f64>,
    ) {
        with_simd!(level, |simd| self.multiply_on(simd, wiring, rows, spare));
    }

    #[inline(always)]
    fn multiply_on<S: Simd>(
        &self,
        simd: S,
        wiring: &Wiring,
        rows: &mut Rows,
        spare: &mut Vec<f64>,
    ) {
        spare.resize(self.columns * TILE, 0.0);
        let (vector, _) = spare.as_chunks_mut::<TILE>();
        for lane in (0..rows.lanes()).step_by(TILE) {
            for (x, input) in vector.iter_mut().zip(&wiring.inputs) {
                *x = match *input {
                    Operand::Register(register) => *rows.tile(register, lane),
                    Operand::Const(value) => [value; TILE],
                };
            }
            for panel in &self.panels {
                let results = &wiring.results[panel.first_row..][..panel.height];
                // Take as many octets at once as leave the sums in registers.
                match (panel.height, S::F64_LANES) {
                    _ if results.iter().all(Option::is_none) => {}
                    (PANEL, LANES) => {
                        panel.multiply::<S, PANEL, 4>(simd, vector, results, rows, lane)
                    }
                    (PANEL, _) => panel.multiply::<S, PANEL, 1>(simd, vector, results, rows, lane),
                    _ => panel.multiply::<S, 1, 4>(simd, vector, results, rows, lane),
                }
            }
        }
    }
}

impl Panel {
    #[inline(always)]
    fn multiply<S: Simd, const H: usize, const W: usize>(
        &self,
        simd: S,
        vector: &[[f64; TILE]],
        results: &[Option<usize>],
        rows: &mut Rows,
        lane: usize,
    ) {
        let (columns, _) = self.values.as_chunks::<H>();
        for first in (0..TILE / LANES).step_by(W) {
            let mut sums = [[Octet::splat(simd, 0.0); W]; H];
            for (column, x) in columns.iter().zip(&vector[self.first_column..]) {
                for (w, x) in x.as_chunks().0[first..first + W].iter().enumerate() {
                    let x = Octet::load(simd, x);
                    for r in 0..H {
                        sums[r][w] = Octet::splat(simd, column[r]).mul_add(x, sums[r][w]);
                    }
                }
            }
            for r in 0..H {
                let Some(register) = results[r] else { continue };
                for (w, sum) in sums[r].iter().enumerate() {
                    *rows.tile(register, lane + (first + w) * LANES) = sum.lanes();
                }
            }
        }
    }
}
