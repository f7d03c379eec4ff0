//! The shortest path through a bridge of five links, whose times are uniform on (0, aₖ).

use super::Problem;
use crate::draws::Kind;
use crate::vectorised;

/// Times are never NaN, so the processor's own minimum will do.
#[inline(always)]
fn min(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The shortest time, and as controls the direct path, the better outer path and the five links.
pub(super) fn crude(a: [f64; 5]) -> Problem {
    Problem::new((5, Kind::Uniform), 8, 0.5, move |inputs, scratch, out| {
        let mut u = scratch.first_mut::<5>();
        let needs = |k: usize| {
            out.wants(0)
                || out.wants(3 + k)
                || (k != 2 && out.wants(2))
                || (k.is_multiple_of(3) && out.wants(1))
        };
        for (k, u) in u.iter_mut().enumerate().filter(|(k, _)| needs(*k)) {
            inputs.draw(k, Kind::Uniform, u);
        }
        vectorised!(inputs.level, {
            let [u1, u2, u3, u4, u5] = &u;
            let t = |k: usize, i: usize| a[k] * u[k][i];
            let outer = |i| min(t(0, i) + t(3, i), t(1, i) + t(4, i));
            out.set(
                0,
                #[inline(always)]
                |i| {
                    let (t1, t2, t3) = (a[0] * u1[i], a[1] * u2[i], a[2] * u3[i]);
                    min(min(t1, t2 + t3) + a[3] * u4[i], min(t2, t1 + t3) + a[4] * u5[i])
                },
            );
            out.set(1, |i| t(0, i) + t(3, i));
            out.set(2, outer);
            for k in 0..5 {
                out.set(3 + k, |i| t(k, i));
            }
        });
    })
}

/// The mean of the shortest time given the first three links.
///
/// With A and B the times to the two last links, it is min(A, B) plus the integral of
/// P(A + T₄ > t) P(B + T₅ > t). That is linear up to max(A, B) and quadratic from there, so the
/// midpoint rule and Simpson's rule are exact.
pub(super) fn conditioned(a: [f64; 5]) -> Problem {
    Problem::new((3, Kind::Uniform), 1, 2.0, move |inputs, scratch, out| {
        let mut u = scratch.first_mut::<3>();
        u.iter_mut().enumerate().for_each(|(k, u)| inputs.draw(k, Kind::Uniform, u));
        let ([u1, u2, u3], rate4, rate5) = (u, a[3].recip(), a[4].recip());
        vectorised!(inputs.level, {
            out.set(
                0,
                #[inline(always)]
                |i| {
                    let (t1, t2, t3) = (a[0] * u1[i], a[1] * u2[i], a[2] * u3[i]);
                    let (upper, lower) = (min(t1, t2 + t3), min(t2, t1 + t3));
                    let (end4, end5) = (upper + a[3], lower + a[4]);
                    let later =
                        |t: f64| min((end4 - t) * rate4, 1.0) * min((end5 - t) * rate5, 1.0);
                    let (start, end) = (min(upper, lower), min(end4, end5));
                    let knee = min(-min(-upper, -lower), end);
                    let simpson = (later(knee) + 4.0 * later(0.5 * (knee + end))) * (1.0 / 6.0);
                    start + (knee - start) * later(0.5 * (start + knee)) + (end - knee) * simpson
                },
            )
        });
    })
}
