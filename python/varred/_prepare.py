"""Making a model ready to run: compiled if it can be, and on the Python engine otherwise."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import varred_rs
from varred._errors import PerformanceWarning, Untraceable
from varred._generators import Generators
from varred._graph import Graph
from varred._program import Layout, Program
from varred._python_engine import PythonProgram, check_signature, explain
from varred._tracing import _frames, compile_model
from varred._tracing._check import plain_scores
from varred._types import Engine, Model


@dataclass(frozen=True, eq=False)
class CompiledProgram:
    """A model as a graph. To rewrite the graph, make another with `dataclasses.replace`.

    Attributes
    ----------
    nodes
        The node of each column of `layout`.
    coordinates
        The model's draws in the order that it makes them, used or not.
    model
        The plain function, if there is one that reads the same coordinates. It serves `explain`.
    renumber
        Turns a sample's scores into the plain function's, which may skip draws that the tape makes.
    """

    graph: Graph
    nodes: Sequence[int]
    layout: Layout
    coordinates: Sequence[int] = ()
    model: Model | None = None
    renumber: Callable[[Mapping[int, float]], Mapping[int, float]] = dict

    @property
    def engine(self) -> Engine:
        return "compiled"

    def kernel(self, columns: Sequence[int]) -> varred_rs.Kernel:
        """A kernel for these columns, in this order."""
        return self.graph.compile([self.nodes[column] for column in columns])

    def explain(self, scores: Mapping[int, float]) -> str:
        """For an error message: the draws of the sample with these normal scores by coordinate."""
        if self.model is not None:
            return explain(self.model, self.renumber(scores))
        shown = ", ".join(f"{score:.6g}" for score in list(scores.values())[:12])
        return f"normal scores {shown}{', ...' * (len(scores) > 12)}"


def prepare(model: Model) -> Program:
    """The model on the quickest engine that can run it. It is traced afresh at each call."""
    check_signature(model)
    generators = Generators()
    try:
        tracer, trace = compile_model(model, generators)
    except Untraceable as refusal:
        message = _describe(model, refusal)
    else:
        graph, coordinates = tracer.graph, list(tracer.coordinates)
        renumber = partial(plain_scores, model, graph, trace.calls)
        return CompiledProgram(graph, trace.nodes, trace.layout, coordinates, model, renumber)
    program = PythonProgram(model, generators)
    warnings.warn(message, PerformanceWarning, stacklevel=depth_of_user())
    return program


def _describe(model: Model, refusal: Untraceable) -> str:
    remedy = f" To compile it, {refusal.remedy}." if refusal.remedy else ""
    place = _place(model, refusal)
    return f"{place}: the model runs on the slow Python engine, because {refusal.reason}.{remedy}"


def _place(model: Any, refusal: Untraceable) -> str:
    """The line of the user's at which tracing gave up, or else the model's first."""
    entries = _frames.steps(refusal.__traceback__)
    lines = [(entry.tb_frame.f_code.co_filename, entry.tb_lineno) for entry in entries]
    lines = [line for line in lines if not _frames.is_ours(line[0])]
    own = [line for line in lines if _frames.library_of(line[0]) is None] or lines[:1]
    if not own:
        function = inspect.unwrap(getattr(model, "func", model))
        code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
        if code is None:
            return repr(model)
        own = [(code.co_filename, code.co_firstlineno)]
    return "{}, line {}".format(*own[-1])


def depth_of_user() -> int:
    """The `stacklevel`, for the caller, of the first frame outside varred."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and _frames.is_ours(frame.f_code.co_filename):
        frame, depth = frame.f_back, depth + 1
    return depth
