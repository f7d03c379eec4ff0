"""The state of a trace: its graph, its limits, and the branches that the current run has taken."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from types import FrameType

import numpy as np

import varred_rs
from varred._errors import Untraceable
from varred._graph import Call, Graph, Matrix
from varred._tracing import _frames
from varred._tracing._values import Array
from varred._types import Floats, Ints

MOST_NODES = 3_000_000
_MOST_WHILE_TURNS = 32
_MOST_DECISIONS = 2048


class TooLong(Untraceable):
    """The model's own loops have filled the graph."""


class Unmergeable(Untraceable):
    """The two sides of the branch at `site` cannot be traced in one run."""

    def __init__(self, site: Hashable) -> None:
        super().__init__("the two sides of a branch cannot be joined")
        self.site = site


class Recorder:
    """The part of a `Tracer` that knows nothing of NumPy's functions.

    Attributes
    ----------
    refusal
        The first exception that must end the trace, kept in case the model swallows it.
    conditions, choices
        The random conditions that this run has met, and the side that it took at each.
    sites, active
        The branches whose two sides are being traced in this one run, and the truth value that
        says whether a sample is really here. It is None outside them.
    split
        The sites that must not be traced in that way.
    ragged
        A site after which samples differ in how many draws they have made.
    integers, events
        Nodes of integer arithmetic, which may outgrow a float, and floats that are truth values.
    mixed
        Nodes such as ``max(x, 0)``, whose type is narrower for some samples than their kind says.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.unchecked = MOST_NODES
        self.refusal: BaseException | None = None
        self.split: set[Hashable] = set()
        self.integers: set[int] = set()
        self.events: set[int] = set()
        self.mixed: set[int] = set()
        self.coordinates: dict[int, None] = {}
        self._shared: dict[Hashable, object] = {}
        self._entry: FrameType | None = None
        self._start(())

    def _start(self, choices: Sequence[bool]) -> None:
        self.choices = list(choices)
        self.conditions: list[int] = []
        self.sites: list[Hashable] = []
        self.active: object = None
        self.ragged: Hashable = None
        self.draws = 0
        self._known: dict[Hashable, bool] = {}
        self._turns: Counter[Hashable] = Counter()
        self._frozen: list[tuple[Ints, Hashable]] = []
        self._calls = 0

    def run(self, function: Callable[[], object], choices: Sequence[bool]) -> object:
        """Call `function`, taking these sides at its first branches and the true side after."""
        self._start(choices)
        self._entry = sys._getframe()
        try:
            return function()
        finally:
            self._entry = None
            if self.refusal is not None:
                raise self.refusal

    def fail(self, error: BaseException) -> BaseException:
        """An exception to raise, which ends the trace even if the model catches it."""
        self.refusal = self.refusal or error
        return error

    def refuse(self, reason: str, remedy: str | None = None) -> BaseException:
        return self.fail(Untraceable(reason, remedy))

    def watch_for_try(self) -> None:
        """From now on, look at the stack for each new value."""
        self.unchecked = -1

    def check(self, node: int) -> None:
        """Refuse a new value if the graph is full, or if the model might catch its exception."""
        if node > MOST_NODES:
            raise self.fail(TooLong(f"one sample takes more than {MOST_NODES:,} operations"))
        if self._entry is not None and any(map(_frames.is_in_try, _frames.stack(self._entry))):
            raise self.refuse(
                "it computes with random values inside `try`", "test for the bad case with `if`"
            )

    def reserve(self, count: int) -> None:
        """The same for an array of new values, before they are made."""
        if count and len(self.graph.nodes) + count > MOST_NODES and count >= 256:
            raise self.refuse(f"its arrays take more than {MOST_NODES:,} operations a sample")
        if len(self.graph.nodes) > self.unchecked:
            self.check(len(self.graph.nodes))

    def note_text(self) -> None:
        """Refuse to print a random value, except into an exception, which ends the path."""
        frame = next(_frames.stack(self._entry), None)
        if self._entry is not None and not (frame and _frames.is_about_to_raise(frame)):
            raise self.refuse("it turns a random value into text", "print outside the model")

    def whole(self, node: int) -> int:
        self.integers.add(node)
        return node

    def branch(self, condition: int) -> bool:
        """The side that this run takes at a random condition."""
        op, args, _ = self.graph.nodes[condition]
        key: Hashable = (op, args, None if args else condition)
        negated = op in ("le", "ne")
        if negated:
            key = ("lt", args[::-1], None) if op == "le" else ("eq", args, None)
        elif op == "item":
            key = condition
        if key in self._known:
            return self._known[key] != negated
        self._count_turn()
        if len(self.conditions) == len(self.choices):
            self.choices.append(True)
        choice = self.choices[len(self.conditions)]
        self.conditions.append(condition)
        self._known[key] = choice != negated
        return choice

    def _count_turn(self) -> None:
        frame = None if self._entry is None else next(_frames.stack(self._entry), None)
        if frame is None:
            raise self.refuse("it branches on a random value", "use np.where")
        site = (id(frame.f_code), frame.f_lasti)
        self._turns[site] += 1
        endless = len(self.conditions) >= _MOST_DECISIONS
        if self._turns[site] == _MOST_WHILE_TURNS:
            endless |= any(map(_frames.is_in_while, _frames.stack(self._entry)))
        if endless:
            raise self.refuse(
                "it loops until a random condition holds",
                "loop a fixed number of times with `for`, if a bound is known",
            )

    def path(self) -> int:
        """The node that says whether a sample takes this run's sides so far."""
        add, taken = self.graph.add, zip(self.conditions, self.choices, strict=False)
        sides = [condition if choice else add("not", condition) for condition, choice in taken]
        return reduce(lambda a, b: add("and", a, b), sides, self.graph.constant(1.0))

    def freeze(self, *arrays: Array, site: Hashable = None) -> None:
        """Forbid writes to arrays that would be aliases in NumPy, but are copies here."""
        self._frozen += [(array.cells, site) for array in arrays]

    def check_writable(self, array: Array) -> None:
        for cells, site in self._frozen:
            if np.may_share_memory(cells, array.cells):
                if site is not None:
                    raise self.fail(Unmergeable(site))
                raise self.refuse(
                    "it writes to an array after taking a view of it at a random place",
                    "write to a copy",
                )

    # Runs share nodes only if equal tables, matrices and calls are the same objects.

    def table(self, breaks: Floats, origins: Floats, coefficients: Floats) -> varred_rs.Table:
        parts = [np.array(x, dtype=np.float64, order="C") for x in (breaks, origins, coefficients)]
        key = tuple(part.tobytes() for part in parts)
        if key not in self._shared:
            self._shared[key] = varred_rs.Table(*parts)
        return self._shared[key]  # type: ignore[return-value]

    def matrix(self, values: Floats) -> Matrix:
        values = np.array(values, dtype=np.float64, order="C")
        return self._shared.setdefault((values.shape, values.tobytes()), Matrix(values))  # type: ignore[return-value]

    def call_back(
        self, function: Callable[[Floats], Floats], inputs: Sequence[int], outputs: int
    ) -> list[int]:
        """The nodes of the results of a call."""
        self._calls += 1
        key = (self._calls, outputs, *self.choices[: len(self.conditions)])
        data = self._shared.setdefault(key, Call(function, outputs))
        call = self.graph.add("call", *inputs, data=data)
        return [self.graph.add("item", call, data=k) for k in range(outputs)]

    def select(self, condition: int, yes: int, no: int, truths: bool = False) -> int:
        """The node of a choice. One between truth values becomes logic, which shows its margins."""
        add, value = self.graph.add, self.graph.value
        known = value(condition)
        if known is not None and not math.isnan(known):
            return yes if known else no
        if truths:
            if value(no) == 0 or no == condition:
                return condition if value(yes) == 1 else add("and", condition, yes)
            if value(yes) == 1 or yes == condition:
                return add("or", condition, no)
            if value(yes) == 0:
                negation = add("not", condition)
                return negation if value(no) == 1 else add("and", negation, no)
        return add("select", condition, yes, no)
