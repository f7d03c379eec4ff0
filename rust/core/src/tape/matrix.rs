//! The product of a constant matrix with a vector of registers.

use super::registers::{Operand, Wiring};
use crate::error::ensure;
use crate::rows::{Rows, TILE};
use crate::simd::Level;
use crate::{Result, vectorised};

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
            let height = [PANEL, 2, 1].into_iter().find(|h| first_row + h <= rows).unwrap_or(1);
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
        if level.name() == "avx512" {
            vectorised!(level, self.multiply_tiles::<TILE>(wiring, rows, spare));
        } else {
            vectorised!(level, self.multiply_tiles::<8>(wiring, rows, spare));
        }
    }

    #[inline(always)]
    fn multiply_tiles<const W: usize>(
        &self,
        wiring: &Wiring,
        rows: &mut Rows,
        spare: &mut Vec<f64>,
    ) {
        spare.resize(self.columns * W, 0.0);
        let (vector, _) = spare.as_chunks_mut::<W>();
        for lane in (0..rows.lanes()).step_by(W) {
            for (x, input) in vector.iter_mut().zip(&wiring.inputs) {
                *x = match *input {
                    Operand::Register(register) => *rows.tile(register, lane),
                    Operand::Const(value) => [value; W],
                };
            }
            for panel in &self.panels {
                let results = &wiring.results[panel.first_row..][..panel.height];
                match panel.height {
                    _ if results.iter().all(Option::is_none) => {}
                    PANEL => panel.multiply::<PANEL, W>(vector, results, rows, lane),
                    2 => panel.multiply::<2, W>(vector, results, rows, lane),
                    _ => panel.multiply::<1, W>(vector, results, rows, lane),
                }
            }
        }
    }
}

impl Panel {
    #[inline(always)]
    fn multiply<const H: usize, const W: usize>(
        &self,
        vector: &[[f64; W]],
        results: &[Option<usize>],
        rows: &mut Rows,
        lane: usize,
    ) {
        let mut sums = [[0.0; W]; H];
        for (column, x) in self.values.as_chunks::<H>().0.iter().zip(&vector[self.first_column..]) {
            for r in 0..H {
                for i in 0..W {
                    sums[r][i] = column[r].mul_add(x[i], sums[r][i]);
                }
            }
        }
        for r in 0..H {
            if let Some(register) = results[r] {
                *rows.tile(register, lane) = sums[r];
            }
        }
    }
}
