"""The `rng` that a model gets. Every law is written once, for both engines."""

from varred._draws._public import draw, propose
from varred._draws._rng import Rng
from varred._draws._tables import Tables

__all__ = ["Rng", "Tables", "draw", "propose"]
