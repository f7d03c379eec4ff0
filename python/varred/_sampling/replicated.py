"""Independent replicates of a point set, whose scatter gives the error."""

import math

import numpy as np

import varred_rs
from varred._sampling.context import Context
from varred._sampling.design import Design
from varred._statistics.fit import Findings
from varred._statistics.means import Means

_LARGEST_NET = 2**32


def fitted_controls(design: Design) -> int:
    """The coefficients that are fitted, each of which takes a degree of freedom."""
    return int(np.isnan(design.question.coefficients).sum())


class Nets:
    """A `Sampler` of scrambled nets, all of one size, which is a power of two."""

    def __init__(
        self, design: Design, context: Context, points: varred_rs.Points, replicates: int | None
    ) -> None:
        self._design, self._context, self._points = design, context, points
        self._first_count = replicates or 16 + 2 * fitted_controls(design)
        self._batches: list[tuple[int, varred_rs.Tally]] = []
        self._size = self._count = 0
        self.least = 2 * design.unit * self._first_count
        self.rate = 0.75

    def grow(self, wanted: int, most: int) -> None:
        unit = self._design.unit
        done = self._size * self._count
        goal, limit = done + -(-wanted // unit), done + most // unit
        count = self._count or self._first_count
        size = min(2 ** int(math.log2(max(min(goal, limit) // count, 2))), _LARGEST_NET)
        if size > self._size:
            self._extend(size)
        elif wanted < most:
            goal = math.ceil(done * (goal / done) ** (2 * self.rate))
            if goal > 1.8 * done and 2 * done <= limit and size < _LARGEST_NET:
                return self._extend(2 * size)
        self._add(min(-(-goal // size), limit // size) - self._count)

    def findings(self) -> Findings:
        parts = [self._design.means(tally) for _, tally in self._batches]
        means = (Means.stack(parts) if len(parts) > 1 else parts[0]).replicated()
        return self._design.findings(means, replicates=self._count, points=self._size)

    def _extend(self, size: int) -> None:
        for at, (stream, tally) in enumerate(self._batches):
            counts = np.full(len(tally.counts), size - self._size)
            more = self._context.run(self._design, counts, stream, self._size, self._points)
            self._batches[at] = stream, tally.merged(more)
        self._size = size

    def _add(self, count: int) -> None:
        if count > 0:
            stream, counts = self._context.stream(), np.full(count, self._size)
            tally = self._context.run(self._design, counts, stream, points=self._points)
            self._batches.append((stream, tally))
            self._count += count
