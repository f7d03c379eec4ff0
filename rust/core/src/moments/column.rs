//! The centred moments of one quantity.

use pulp::Simd;

use crate::octet::{LANES, Octet};

/// A mean, and the sums of powers of the deviations from it.
///
/// Deviations are measured in `unit`s, so that those of 1e200 or 1e-200 can be squared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// The mean.
    pub mean: f64,
    /// The sums of the second, third and fourth powers.
    pub sums: [f64; 3],
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
    /// The largest power of two that is not above `max - min`, and at least 2⁻¹⁰²².
    pub unit: f64,
}

#[inline(always)]
fn unit_of(min: f64, max: f64) -> f64 {
    const EXPONENT: u64 = 0x7FF << 52;
    f64::from_bits(((max - min).to_bits() & EXPONENT).max(1 << 52))
}

#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The whole tiles of `x`, and what is left over, padded to a tile.
#[inline(always)]
fn tiles(x: &[f64], padding: f64) -> (&[[f64; LANES]], Option<[f64; LANES]>) {
    let (whole, rest) = x.as_chunks();
    let last = || std::array::from_fn(|i| rest.get(i).copied().unwrap_or(padding));
    (whole, (!rest.is_empty()).then(last))
}

/// Runs `$body` on each tile. A chained iterator would keep the loop from being vectorised.
macro_rules! for_tiles {
    ($tile:pat in $whole:expr, $last:expr => $body:block) => {
        for $tile in $whole $body
        if let Some($tile) = $last $body
    };
}

impl Column {
    /// The moments of no values.
    pub const EMPTY: Self = Self {
        mean: 0.0,
        sums: [0.0; 3],
        min: f64::INFINITY,
        max: f64::NEG_INFINITY,
        unit: f64::MIN_POSITIVE,
    };

    /// The moments of at least one value, in two passes.
    #[inline(always)]
    pub fn of<S: Simd>(simd: S, x: &[f64]) -> Self {
        // Summing differences from one of the values makes the mean of a constant exact.
        let (origin, zero) = (Octet::splat(simd, x[0]), Octet::splat(simd, 0.0));
        let (mut sum, mut min, mut max) = (zero, origin, origin);
        let (whole, last) = tiles(x, x[0]);
        for_tiles!(tile in whole, &last => {
            let values = Octet::load(simd, tile);
            (sum, min, max) = (sum + (values - origin), min.min(values), max.max(values));
        });
        let mean = x[0] + sum.sum() / x.len() as f64;
        // Adding 0 leaves one kind of zero.
        let (min, max) = (min.reduce(lesser) + 0.0, max.reduce(greater) + 0.0);
        let mut column = Self { mean, sums: [0.0; 3], min, max, unit: unit_of(min, max) };
        let deviation = column.deviation(simd);
        let (mut second, mut third, mut fourth) = (zero, zero, zero);
        let (whole, last) = tiles(x, mean);
        for_tiles!(tile in whole, &last => {
            let d = deviation.of(simd, tile);
            let square = d * d;
            second = second + square;
            third = square.mul_add(d, third);
            fourth = square.mul_add(square, fourth);
        });
        column.sums = [second.sum(), third.sum(), fourth.sum()];
        column
    }

    /// The sum of products of the deviations of `x` and `y`, whose moments are `a` and `b`.
    #[inline(always)]
    pub fn co_moment<S: Simd>(simd: S, x: &[f64], a: &Self, y: &[f64], b: &Self) -> f64 {
        let ((xs, last_x), (ys, last_y)) = (tiles(x, a.mean), tiles(y, b.mean));
        let (dx, dy) = (a.deviation(simd), b.deviation(simd));
        let mut sum = Octet::splat(simd, 0.0);
        for_tiles!((x, y) in xs.iter().zip(ys), last_x.as_ref().zip(last_y.as_ref()) => {
            sum = dx.of(simd, x).mul_add(dy.of(simd, y), sum);
        });
        sum.sum()
    }

    #[inline(always)]
    fn deviation<S: Simd>(&self, simd: S) -> Deviation<S> {
        let scale = Octet::splat(simd, self.unit.recip());
        Deviation { mean: Octet::splat(simd, self.mean), scale }
    }

    /// False if a value was NaN or infinite, or if the values were too far apart to subtract.
    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        self.mean.is_finite() && self.unit.is_finite()
    }

    /// The moments of two samples together (Pébay, 2008), and how each was rescaled.
    #[inline(always)]
    pub fn merged(&self, other: &Self, shares: Shares) -> (Self, Join) {
        let Shares { p, q, harmonic } = shares;
        let (min, max) = (lesser(self.min, other.min), greater(self.max, other.max));
        let unit = unit_of(min, max);
        let (scale, gap) = (unit.recip(), other.mean - self.mean);
        let join = Join { left: self.unit * scale, right: other.unit * scale, gap: gap * scale };
        let rescaled = |[m2, m3, m4]: [f64; 3], r: f64| {
            let square = r * r;
            [m2 * square, m3 * square * r, m4 * square * square]
        };
        let ([a2, a3, a4], [b2, b3, b4]) =
            (rescaled(self.sums, join.left), rescaled(other.sums, join.right));
        let d = join.gap;
        let between = harmonic * d * d;
        let sums = [
            a2 + b2 + between,
            a3 + b3 + d * (between * (p - q) + 3.0 * (p * b2 - q * a2)),
            a4 + b4
                + d * d * (between * (1.0 - 3.0 * p * q) + 6.0 * (p * p * b2 + q * q * a2))
                + 4.0 * d * (p * b3 - q * a3),
        ];
        (Self { mean: self.mean + gap * q, sums, min, max, unit }, join)
    }
}

/// The map from values to their deviations in a column's unit.
struct Deviation<S: Simd> {
    mean: Octet<S>,
    scale: Octet<S>,
}

impl<S: Simd> Deviation<S> {
    #[inline(always)]
    fn of(&self, simd: S, tile: &[f64; LANES]) -> Octet<S> {
        (Octet::load(simd, tile) - self.mean) * self.scale
    }
}

/// The sizes m and n of two samples, as a merge needs them.
#[derive(Clone, Copy, Debug)]
pub struct Shares {
    /// m / (m + n).
    p: f64,
    /// n / (m + n).
    q: f64,
    /// mn / (m + n).
    pub(super) harmonic: f64,
}

impl Shares {
    /// For samples of `m` and `n` values, not both empty.
    #[inline(always)]
    pub fn new(m: u64, n: u64) -> Self {
        let (m, n) = (m as f64, n as f64);
        let (p, q) = (m / (m + n), n / (m + n));
        Self { p, q, harmonic: m * q }
    }
}

/// What a merge of co-moments needs from the merge of a column, all in the merged unit.
#[derive(Clone, Copy, Debug)]
pub struct Join {
    /// The first sample's unit.
    pub(super) left: f64,
    /// The second sample's unit.
    pub(super) right: f64,
    /// The second mean less the first.
    pub(super) gap: f64,
}
