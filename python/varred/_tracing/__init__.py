"""Tracing: running a model once on stand-ins for its draws, to record it as a graph."""

from varred._tracing._callbacks import external
from varred._tracing._compile import compile_model
from varred._tracing._tracer import Tracer

__all__ = ["Tracer", "compile_model", "external"]
