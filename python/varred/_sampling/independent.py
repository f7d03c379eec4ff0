"""Independent units: single samples, or pairs."""

import numpy as np

import varred_rs
from varred._sampling.context import Context
from varred._sampling.design import Design
from varred._statistics.fit import Findings


class Independent:
    """A `Sampler` that reads one stream from its start, so rounds do not change the samples."""

    rate = 0.5

    def __init__(self, design: Design, context: Context) -> None:
        self._design, self._context = design, context
        self._stream = context.stream()
        self._units = 0
        self._tally: varred_rs.Tally | None = None
        self.least = design.unit * (2 + int(np.isnan(design.question.coefficients).sum()))

    def grow(self, wanted: int, most: int) -> None:
        unit = self._design.unit
        units = min(-(-wanted // unit), most // unit)
        if units > 0:
            tally = self._context.run(self._design, np.array([units]), self._stream, self._units)
            self._tally = tally if self._tally is None else self._tally.merged(tally)
            self._units += units

    def findings(self) -> Findings:
        assert self._tally is not None
        return self._design.findings(self._design.means(self._tally), plain=True)
