//! Mergeable centred moments and co-moments, for each group of samples.

mod column;
mod tails;
#[cfg(test)]
mod tests;

pub use column::Column;
pub use tails::{KEPT, Tails};

use crate::error::ensure;
use crate::octet::with_simd;
use crate::points::Run;
use crate::rows::Rows;
use crate::simd::Level;
use crate::{Error, Result};
use column::{Join, Shares};

/// Which moments are kept.
///
/// Only the products with a few columns (controls, a weight) are ever needed, so memory is linear
/// in the count of outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// The count of columns.
    pub columns: usize,
    /// The first `main` columns have co-moments.
    pub main: usize,
    /// Those co-moments are with the last `cross` of the main columns.
    pub cross: usize,
}

impl Shape {
    /// Refuses moments that would take too much memory for this many groups.
    pub(crate) fn check_size(self, groups: usize) -> Result<()> {
        const MOST: usize = 1 << 27;
        let Self { columns, main, cross } = self;
        let size = groups.saturating_mul((7 * columns).saturating_add(main.saturating_mul(cross)));
        ensure!(
            (1..=MOST).contains(&size),
            "{groups} groups of {main} outputs with {cross} controls need {size} moments, and a \
             job must have from 1 to {MOST}: use fewer strata, outputs or controls"
        );
        Ok(())
    }
}

/// The moments of a range of groups.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Moments {
    /// Which moments are kept.
    pub shape: Shape,
    /// The group that the first entries belong to.
    pub first_group: usize,
    /// The samples in each group.
    pub counts: Vec<u64>,
    /// By group, then by column.
    pub columns: Vec<Column>,
    /// By group, main column and cross column, in the product of the two columns' units.
    pub products: Vec<f64>,
}

/// Working memory for adding blocks.
#[derive(Default)]
pub struct Scratch {
    columns: Vec<Column>,
    products: Vec<f64>,
    joins: Vec<Join>,
}

impl Moments {
    /// The moments of no samples.
    pub fn new(shape: Shape) -> Self {
        Self { shape, ..Self::default() }
    }

    /// Adds a block whose first rows are the columns, and offers the first columns to `tails`.
    ///
    /// Groups must not come before the first that was added. Fails with [`Error::Overflow`] if
    /// any moment is not finite.
    pub fn add(
        &mut self,
        level: Level,
        rows: &Rows,
        runs: &[Run],
        tails: &mut [Tails],
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Shape { columns: width, main, cross } = self.shape;
        let Scratch { columns, products, joins } = scratch;
        with_simd!(level, |simd| {
            for run in runs {
                let values = |row| &rows.row(row)[run.lanes.clone()];
                columns.clear();
                for row in 0..width {
                    let column = Column::of(simd, values(row));
                    if !column.is_finite() {
                        return Err(Error::Overflow);
                    }
                    if let Some(tails) = tails.get_mut(row) {
                        tails.add(values(row), &column);
                    }
                    columns.push(column);
                }
                products.clear();
                for a in 0..main {
                    for b in main - cross..main {
                        products.push(if a == b {
                            columns[a].sums[0]
                        } else if a > b {
                            products[b * cross + a + cross - main]
                        } else {
                            Column::co_moment(simd, values(a), &columns[a], values(b), &columns[b])
                        });
                    }
                }
                self.absorb(run.group, run.lanes.len() as u64, columns, products, joins);
            }
            Ok(())
        })
    }

    /// Takes in the moments of other samples, whose groups start no earlier.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        ensure!(self.shape == other.shape, "moments of different columns cannot be merged");
        let (width, area) = self.strides();
        let mut joins = Vec::new();
        for (at, &count) in other.counts.iter().enumerate() {
            let group = other.first_group + at;
            if self.counts.len() + self.first_group == group && !self.counts.is_empty() {
                self.counts.extend_from_slice(&other.counts[at..]);
                self.columns.extend_from_slice(&other.columns[at * width..]);
                self.products.extend_from_slice(&other.products[at * area..]);
                break;
            }
            let columns = &other.columns[at * width..][..width];
            self.absorb(group, count, columns, &other.products[at * area..][..area], &mut joins);
        }
        Ok(())
    }

    /// The same moments with an entry, perhaps empty, for each of the groups `0..groups`.
    pub fn padded(self, groups: usize) -> Result<Self> {
        let mut padded = Self::new(self.shape);
        if self.first_group == 0 {
            padded = self;
        } else {
            padded.grow(1);
            padded.merge(&self)?;
        }
        padded.grow(groups);
        Ok(padded)
    }

    fn strides(&self) -> (usize, usize) {
        (self.shape.columns, self.shape.main * self.shape.cross)
    }

    fn grow(&mut self, groups: usize) {
        let (width, area) = self.strides();
        self.counts.resize(groups, 0);
        self.columns.resize(groups * width, Column::EMPTY);
        self.products.resize(groups * area, 0.0);
    }

    #[inline(always)]
    fn absorb(
        &mut self,
        group: usize,
        count: u64,
        columns: &[Column],
        products: &[f64],
        joins: &mut Vec<Join>,
    ) {
        if self.counts.is_empty() {
            self.first_group = group;
        }
        let at = group - self.first_group;
        if at >= self.counts.len() {
            if at > self.counts.len() {
                self.grow(at);
            }
            self.counts.push(count);
            self.columns.extend_from_slice(columns);
            self.products.extend_from_slice(products);
            return;
        }
        let (width, area) = self.strides();
        let own_columns = &mut self.columns[at * width..][..width];
        let own_products = &mut self.products[at * area..][..area];
        let before = self.counts[at];
        self.counts[at] += count;
        if before == 0 {
            own_columns.copy_from_slice(columns);
            own_products.copy_from_slice(products);
        } else if count > 0 {
            let shares = Shares::new(before, count);
            joins.clear();
            for (own, other) in own_columns.iter_mut().zip(columns) {
                let (merged, join) = own.merged(other, shares);
                *own = merged;
                joins.push(join);
            }
            let Shape { main, cross, .. } = self.shape;
            let mut pairs = own_products.iter_mut().zip(products);
            for a in &joins[..main] {
                for (b, (own, other)) in joins[main - cross..main].iter().zip(&mut pairs) {
                    *own = *own * (a.left * b.left)
                        + other * (a.right * b.right)
                        + shares.harmonic * a.gap * b.gap;
                }
            }
        }
    }
}
