//! Piecewise polynomials: quantile functions, interpolation and look-ups.

use crate::error::ensure;
use crate::simd::Level;
use crate::{Result, vectorised};

/// Piece i serves `breaks[i - 1] <= x < breaks[i]`, and the two outer pieces have no end.
#[derive(Debug)]
pub struct Table {
    breaks: Vec<f64>,
    origins: Vec<f64>,
    /// For each piece, the coefficients of (x - origin)⁰, (x - origin)¹, ...
    coefficients: Vec<f64>,
    terms: usize,
    /// For each of some equal cells over the breaks, the count of breaks in the cells before it.
    guide: Vec<u32>,
    low: f64,
    cells_per_unit: f64,
}

impl Table {
    /// A table of `breaks.len() + 1` pieces, each with an origin and as many coefficients.
    pub fn new(breaks: Vec<f64>, origins: Vec<f64>, coefficients: Vec<f64>) -> Result<Self> {
        let pieces = breaks.len() + 1;
        let terms = coefficients.len() / pieces;
        ensure!(pieces < 1 << 28, "a table must have fewer than 2^28 pieces, not {pieces}");
        ensure!(
            origins.len() == pieces && terms > 0 && coefficients.len() == pieces * terms,
            "a table of {pieces} pieces needs as many origins and rows of coefficients"
        );
        ensure!(
            breaks.is_sorted() && !breaks.iter().any(|x| x.is_nan()),
            "the breaks of a table must ascend"
        );
        let mut finite = breaks.iter().copied().filter(|x| x.is_finite());
        let low = finite.next().unwrap_or(0.0);
        let span = finite.next_back().map_or(0.0, |high| high - low);
        let cells = (8 * pieces).clamp(256, 1 << 20);
        let cells_per_unit = cells as f64 / span;
        let guide = vec![0; cells + 1];
        let mut table = Self { breaks, origins, coefficients, terms, guide, low, cells_per_unit };
        for at in 0..pieces - 1 {
            let cell = table.cell(table.breaks[at]);
            table.guide[cell + 1] += 1;
        }
        for cell in 0..cells {
            table.guide[cell + 1] += table.guide[cell];
        }
        Ok(table)
    }

    /// Where the pieces meet.
    pub fn breaks(&self) -> &[f64] {
        &self.breaks
    }

    /// Each piece's origin.
    pub fn origins(&self) -> &[f64] {
        &self.origins
    }

    /// The coefficients, piece by piece.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// Rough nanoseconds for one value.
    pub fn cost(&self) -> f64 {
        2.0 + 0.3 * self.terms as f64
    }

    /// Writes the value at each `x`. NaN gives NaN.
    pub fn eval(&self, level: Level, x: &[f64], out: &mut [f64]) {
        vectorised!(level, {
            for (y, &x) in out.iter_mut().zip(x) {
                *y = if x.is_nan() { x } else { self.at(x) };
            }
        });
    }

    /// Never decreases with x, which is all that the search needs of it.
    #[inline(always)]
    fn cell(&self, x: f64) -> usize {
        (((x - self.low) * self.cells_per_unit) as u32 as usize).min(self.guide.len() - 2)
    }

    #[inline(always)]
    fn at(&self, x: f64) -> f64 {
        let cell = self.cell(x);
        let (start, end) = (self.guide[cell] as usize, self.guide[cell + 1] as usize);
        let piece = start + self.breaks[start..end].partition_point(|&edge| edge <= x);
        let t = x - self.origins[piece];
        let coefficients = &self.coefficients[piece * self.terms..][..self.terms];
        let mut sum = coefficients[self.terms - 1];
        for &coefficient in coefficients[..self.terms - 1].iter().rev() {
            sum = sum.mul_add(t, coefficient);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn the_guide_finds_the_piece_that_a_count_finds(
            mut breaks in prop::collection::vec(
                prop_oneof![-3.0..3.0f64, any::<f64>(), Just(1.0), Just(f64::INFINITY)], 0..40),
            mut x in prop::collection::vec(-4.0..4.0f64, 20),
        ) {
            breaks.sort_by(f64::total_cmp);
            x.extend(breaks.iter().flat_map(|b| [b.next_down(), *b, b.next_up()]));
            let pieces: Vec<_> = (0..=breaks.len()).map(|k| k as f64).collect();
            let table = Table::new(breaks.clone(), pieces.clone(), pieces).unwrap();
            let mut out = vec![0.0; x.len()];
            table.eval(Level::best(), &x, &mut out);
            for (x, piece) in x.iter().zip(out) {
                prop_assert_eq!(piece, breaks.iter().filter(|b| *b <= x).count() as f64);
            }
        }
    }
}
