"""Running a model down each side of its random branches, and joining the results."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from varred._draws import Rng
from varred._draws._rng import METHODS
from varred._errors import Untraceable
from varred._outputs import flatten, reconcile
from varred._program import Layout
from varred._tracing import _frames
from varred._tracing._cells import lift
from varred._tracing._recorder import TooLong, Unmergeable
from varred._tracing._tracer import Tracer
from varred._tracing._values import Scalar
from varred._types import Model

_MOST_STEPS = 1_000_000
"""A bound on nodes times runs, which is about how often an operation is traced again."""


class TooManyPaths(Untraceable):
    """The model has more ways through its branches than it is worth running."""


class TracedRng(Rng):
    """A generator whose scalars are Python's or NumPy's as on the Python engine."""


def _typed(method: Callable[..., Any]) -> Callable[..., Any]:
    native = {"integers": False, "choice": "as drawn", "_distribution": None}.get(
        method.__name__, True
    )

    @functools.wraps(method)
    def typed(self: Any, /, *args: Any, **options: Any) -> Any:
        x = method(self, *args, **options)
        if type(x) is Scalar and x.native is not native and not isinstance(native, str):
            return Scalar(x.tracer, x.node, x.kind, native)
        return lift(self._source, x) if type(x) is np.ndarray else x

    return typed


for _name in (*METHODS, "_distribution"):
    if hasattr(Rng, _name):
        setattr(TracedRng, _name, _typed(getattr(Rng, _name)))


@dataclass(frozen=True)
class Trace:
    """A model's columns as nodes, with the conditions that it branched on."""

    layout: Layout
    nodes: list[int]
    draws: int = field(repr=False)
    conditions: list[int] = field(compare=False)


@dataclass
class _Run:
    """One way through the model. It shares the choices that it is given with its parent."""

    given: list[bool]
    expected: list[int]
    forks: list[tuple[int, "_Run"]] = field(default_factory=list)
    columns: dict[Any, list[int]] | None = None
    """The nodes of each output, and of the log weight under the key `...`. None if it raised."""


def _is_the_models_own(error: Exception) -> bool:
    """Whether the plain model would raise this too, rather than its stand-ins having failed."""
    last = _frames.steps(error.__traceback__)[-1]
    if _frames.library_of(last.tb_frame.f_code.co_filename) is not None:
        return False
    return _frames.is_raise(last) or isinstance(error, NameError | IndexError | ZeroDivisionError)


def _follow(tracer: Tracer, model: Model, run: _Run) -> Layout | None:
    try:
        result = tracer.run(lambda: model(TracedRng(tracer)), run.given)
    except Exception as error:
        if tracer.sites and tracer.refusal is None:
            raise Unmergeable(tracer.sites[0]) from error
        if tracer.refusal is None and tracer.conditions and _is_the_models_own(error):
            return None
        raise
    if result is None and tracer.conditions:
        return None
    layout, values = flatten(result, tracer)
    names = [output.name for output in layout.outputs] + [...] * (layout.weights is not None)
    run.columns = columns = dict(zip(names, map(tracer.nodes, values), strict=True))
    if not tracer.events:
        return layout
    outputs = (
        dataclasses.replace(o, indicator=o.indicator or tracer.events.issuperset(columns[o.name]))
        for o in layout.outputs
    )
    return Layout(tuple(outputs), layout.weights)


def explore(tracer: Tracer, model: Model, most_paths: int) -> Trace:
    """Trace every path. Breadth first, so that exponential growth shows within a few runs."""
    runs, layout, draws, steps = [_Run([], [])], None, 0, 0
    for run in runs:
        try:
            found = _follow(tracer, model, run)
        except TooLong as error:
            if len(runs) == 1:
                raise
            raise TooManyPaths("its branches make too long a tape", "use np.where") from error
        draws += tracer.draws
        conditions, choices = tracer.conditions, tracer.choices
        if conditions[: len(run.given)] != run.expected:
            raise Untraceable("its branches change from one call to the next")
        if found is not None:
            layout = found if layout is None else reconcile(layout, found)
        steps = steps or len(tracer.graph.nodes)
        count = len(runs) + len(conditions) - len(run.given)
        if count > most_paths or (count > 16 and count * steps > 4 * _MOST_STEPS):
            raise TooManyPaths(
                "it has too many ways through its branches on random values",
                "use np.where, min or max in place of `if`",
            )
        for k in range(len(run.given), len(conditions)):
            run.forks.append((conditions[k], _Run([*choices[:k], False], conditions[: k + 1])))
            runs.append(run.forks[-1][1])
    if layout is None:
        raise Untraceable("it raises, or returns nothing, on every path")
    return Trace(layout, _join(tracer, runs, layout), draws, [c for r in runs for c, _ in r.forks])


def _join(tracer: Tracer, runs: list[_Run], layout: Layout) -> list[int]:
    names = [output.name for output in layout.outputs] + [...] * (layout.weights is not None)
    truths = [output.indicator for output in layout.outputs for _ in output.columns]
    truths += [False] * (layout.weights is not None)
    joined: dict[int, list[int]] = {}
    for run in reversed(runs):
        if run.columns is None:
            nodes = [tracer.graph.constant(math.nan)] * layout.width
        else:
            nodes = [node for name in names for node in run.columns[name]]
        for condition, other in reversed(run.forks):
            sides = zip(nodes, joined.pop(id(other)), truths, strict=True)
            nodes = [a if a == b else tracer.select(condition, a, b, t) for a, b, t in sides]
        joined[id(run)] = nodes
    return nodes
