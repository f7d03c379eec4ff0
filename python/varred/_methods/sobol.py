"""Scrambled Sobol points."""

from dataclasses import dataclass

import varred_rs
from varred._arguments import whole
from varred._methods.base import Method, Role
from varred._sampling.context import Context
from varred._sampling.design import Design
from varred._sampling.replicated import Nets


@dataclass(frozen=True)
class Sobol(Method):
    """Randomised quasi-Monte Carlo: independent scrambles of a Sobol net."""

    rotate: bool = False
    replicates: int | None = None

    role = Role.POINTS

    def __post_init__(self) -> None:
        if self.replicates is not None:
            object.__setattr__(self, "replicates", whole("replicates", self.replicates, least=2))

    @property
    def name(self) -> str:
        return "sobol"

    def apply(self, design: Design, context: Context) -> Design:
        return design.but(scheme=self._sampler)

    def _sampler(self, design: Design, context: Context) -> Nets:
        return Nets(design, context, varred_rs.Points.sobol(design.coordinates), self.replicates)
