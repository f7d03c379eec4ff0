"""Crude Monte Carlo."""

from dataclasses import dataclass

from varred._methods.base import Method, Role
from varred._sampling.context import Context
from varred._sampling.design import Design


@dataclass(frozen=True)
class Crude(Method):
    """Independent samples: the baseline that every other method is measured against.

    Examples
    --------
    >>> import varred as vr
    >>> vr.estimate(lambda rng: rng.random() ** 2, 10**6, method="crude", seed=1).n
    1000000
    """

    role = Role.POINTS

    @property
    def name(self) -> str:
        return "crude"

    def apply(self, design: Design, context: Context) -> Design:
        return design
