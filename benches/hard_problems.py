"""Models with known means, as a user would write them, that try the automatic method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from models import asian, bridge, queue
from numpy.random import Generator
from scipy import special, stats


@dataclass(frozen=True)
class Case:
    model: Callable[[Generator], float]
    exact: float
    rtol: float


def keister(rng: Generator) -> float:
    return np.pi**4.5 * np.cos(np.linalg.norm(rng.standard_normal(9)) / np.sqrt(2))


def four_branches(rng: Generator) -> bool:
    a, b = rng.standard_normal(2)
    return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b)) < 0


def far_plane(rng: Generator) -> bool:
    return rng.standard_normal(10).sum() > 5 * np.sqrt(10)


# The Asian mean is from 2**25 of SciPy's Sobol points, and has a standard error of 1.5e-6.
RACED = {
    "bridge": Case(bridge, 1339 / 1440, 2e-6),
    "queue": Case(queue, 1.95708122, 3e-4),
    "asian": Case(asian, 5.836848, 2e-5),
    "keister": Case(keister, -71.63323428, 5e-5),
    "four branches": Case(four_branches, 2.2227951e-3, 2e-3),
    "far plane": Case(far_plane, 2.8665157e-7, 1e-2),
}
"""The problems on which the peers are timed."""


def ball(rng: Generator) -> bool:
    return np.sum(rng.random(5) ** 2) < 1


def parity(rng: Generator) -> float:
    return (rng.random(40) < 0.3).sum() % 2


def peak(rng: Generator) -> float:
    return np.exp(-np.sum((rng.random(4) - 0.3) ** 2) / (2 * 0.02**2))


def twin_peaks(rng: Generator) -> float:
    u = rng.random(3)
    return sum(np.exp(-np.sum((u - centre) ** 2) / (2 * 0.03**2)) for centre in (0.25, 0.75))


def wide_call(rng: Generator) -> float:
    return max(np.exp(0.02 * rng.standard_normal(200).sum()) - 1, 0)


def wide_ripple(rng: Generator) -> float:
    return 1 + np.cos(np.sum(rng.standard_normal(200) ** 2))


def dice(rng: Generator) -> float:
    return rng.integers(1, 7, 6).max() + rng.poisson(3) * rng.binomial(10, 0.2)


def many_defaults(rng: Generator) -> bool:
    return (rng.random(30) < 0.05).sum() >= 9


def lognormal(rng: Generator) -> float:
    return rng.lognormal(0, 1.2) * rng.lognormal(0, 1.2)


def pareto(rng: Generator) -> float:
    return rng.pareto(2.5, 5).sum()


def three_modes(rng: Generator) -> bool:
    z = rng.standard_normal(12)
    return (z[0] > 4.2) | (z[1:5].sum() < -8.8) | (z[5] + z[6] > 6.5)


def shell(rng: Generator) -> bool:
    return np.sum(rng.standard_normal(6) ** 2) > 35


def far_call(rng: Generator) -> float:
    return max(np.exp(0.05 * rng.standard_normal(16).sum()) - 2.5, 0)


def _call(sigma: float, strike: float) -> float:
    d = -math.log(strike) / sigma
    return math.exp(sigma**2 / 2) * special.ndtr(d + sigma) - strike * special.ndtr(d)


_MODES = special.ndtr([4.2, 4.4, 6.5 / 2**0.5])

VARIED = {
    "ball (discontinuous)": Case(ball, np.pi**2 / 60, 2e-3),
    "parity (discontinuous)": Case(parity, (1 - 0.4**40) / 2, 5e-3),
    "peak": Case(peak, (2 * np.pi * 0.02**2) ** 2, 3e-3),
    "twin peaks": Case(twin_peaks, 2 * (2 * np.pi * 0.03**2) ** 1.5, 3e-3),
    "call (200 draws)": Case(wide_call, _call(0.02 * 200**0.5, 1), 5e-3),
    "ripple (200 draws)": Case(wide_ripple, 1 + ((1 - 2j) ** -100).real, 1e-2),
    "dice (discrete)": Case(dice, 12 - np.sum((np.arange(6) / 6) ** 6), 3e-4),
    "defaults (discrete, rare)": Case(many_defaults, stats.binom.sf(8, 30, 0.05), 3e-2),
    "lognormal (heavy tail)": Case(lognormal, math.exp(1.44), 2e-3),
    "pareto (heavy tail)": Case(pareto, 5 / 1.5, 2e-3),
    "three failure regions": Case(three_modes, 1 - _MODES.prod(), 1e-2),
    "shell (rare, no direction)": Case(shell, stats.chi2.sf(35, 6), 1e-2),
    "far call (rare payoff)": Case(far_call, _call(0.2, 2.5), 5e-3),
}
"""Other kinds of difficulty."""
