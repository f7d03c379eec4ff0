//! The most extreme values of a quantity, from which the weight of its tails is judged.

use super::Column;

/// How many values are kept at each end.
pub const KEPT: usize = 384;

/// The largest values seen. Which they are does not depend on the order that they came in.
#[derive(Clone, Debug)]
struct Largest {
    values: Vec<f64>,
    /// No value at or below this can be among them.
    floor: f64,
}

impl Largest {
    #[inline(always)]
    fn offer(&mut self, values: &[f64], sign: f64) {
        for tile in values.chunks(16) {
            let floor = self.floor;
            if tile.iter().fold(false, |any, x| any | (sign * x > floor)) {
                // Adding 0 leaves one kind of zero, so that ties cannot show the order.
                self.values.extend(tile.iter().map(|x| sign * x + 0.0).filter(|&x| x > floor));
                if self.values.len() >= 2 * KEPT {
                    self.trim();
                }
            }
        }
    }

    #[inline(never)]
    fn trim(&mut self) {
        self.floor = *self.values.select_nth_unstable_by(KEPT - 1, |a, b| b.total_cmp(a)).1;
        self.values.truncate(KEPT);
    }

    fn descending(&self) -> Vec<f64> {
        let mut values = self.values.clone();
        values.sort_unstable_by(|a, b| b.total_cmp(a));
        values.truncate(KEPT);
        values
    }
}

/// The [`KEPT`] largest and smallest values of a quantity.
#[derive(Clone, Debug)]
pub struct Tails {
    high: Largest,
    /// Of the negated values.
    low: Largest,
}

impl Default for Tails {
    fn default() -> Self {
        let empty = Largest { values: Vec::new(), floor: f64::NEG_INFINITY };
        Self { high: empty.clone(), low: empty }
    }
}

impl Tails {
    /// The tails that have these extremes.
    pub fn new(lowest: &[f64], highest: &[f64]) -> Self {
        let mut tails = Self::default();
        tails.low.offer(lowest, -1.0);
        tails.high.offer(highest, 1.0);
        tails
    }

    /// Takes in values whose moments are `column`, which mostly shows that none is extreme.
    #[inline(always)]
    pub fn add(&mut self, values: &[f64], column: &Column) {
        if column.max > self.high.floor {
            self.high.offer(values, 1.0);
        }
        if -column.min > self.low.floor {
            self.low.offer(values, -1.0);
        }
    }

    /// Takes in the extremes of other values.
    pub fn merge(&mut self, other: &Self) {
        self.high.offer(&other.high.values, 1.0);
        self.low.offer(&other.low.values, 1.0);
    }

    /// The largest values, descending.
    pub fn highest(&self) -> Vec<f64> {
        self.high.descending()
    }

    /// The smallest values, ascending.
    pub fn lowest(&self) -> Vec<f64> {
        self.low.descending().into_iter().map(|x| 0.0 - x).collect()
    }
}
