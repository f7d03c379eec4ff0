"""Monte Carlo estimation with variance reduction."""

from varred._events import event
from varred._outputs import weighted
from varred._tracing import external

__all__ = ["event", "external", "weighted"]
