"""The `rng` that a model gets. Every law is written once, for both engines."""

from varred._draws._rng import Rng

__all__ = ["Rng"]
