"""Monte Carlo estimation with variance reduction."""

from varred._events import event
from varred._outputs import weighted

__all__ = ["event", "weighted"]
