"""Monte Carlo estimation with variance reduction."""

from varred._draws import draw, propose
from varred._events import event
from varred._outputs import weighted
from varred._tracing import external

__all__ = ["draw", "event", "external", "propose", "weighted"]
