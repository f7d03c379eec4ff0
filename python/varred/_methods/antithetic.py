"""Antithetic pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from varred._methods.base import Method, Role
from varred._sampling.context import Context
from varred._sampling.design import Design
from varred._statistics.fit import PerTarget
from varred._statistics.means import TINY, Means


@dataclass(frozen=True)
class Antithetic(Method):
    """Each point u is paired with 1 - u, so each normal Z with -Z.

    A pair cancels the odd part of the model and doubles the variance of the even part, so it helps
    a monotone model and harms a symmetric one. The error comes from the pairs, and is right either
    way. `details` holds ``rho`` (the correlation within a pair), ``even_variance``,
    ``odd_variance`` and ``paid`` (whether pairing beat crude sampling for the same work).

    Examples
    --------
    >>> import numpy as np, varred as vr
    >>> result = vr.estimate(lambda rng: np.exp(rng.random()), method="antithetic", seed=1)
    >>> round(result.details["rho"], 2), result.details["paid"]
    (-0.97, True)
    """

    role = Role.PAIRING

    @property
    def name(self) -> str:
        return "antithetic"

    def apply(self, design: Design, context: Context) -> Design:
        return design.but(mirrored=True, reports=(*design.reports, _report))


def _report(design: Design, means: Means) -> dict[str, Any]:
    draws, rest = design.kernel.cost
    return pair_report(means, design.question.width, draws / max(draws + rest, TINY))


def pair_report(means: Means, width: int, draw_share: float) -> dict[str, Any]:
    """The details of paired targets. A pair pays the draws' share of a sample's cost once."""
    even, odd, wide = means.even[0, :width], means.odd[0, :width], means.wide[:width]
    rho = (even - odd) / np.maximum(even + odd, TINY)
    with np.errstate(over="ignore"):
        return {
            "rho": PerTarget(rho),
            "even_variance": PerTarget(even * wide * wide),
            "odd_variance": PerTarget(odd * wide * wide),
            "paid": PerTarget((1 + rho) / 2 * (2 - draw_share) < 1),
        }
