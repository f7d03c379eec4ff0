"""Which method pays."""

import importlib
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from varred import _format, _html
from varred._arguments import one_of
from varred._errors import ModelError
from varred._methods import COMPARED, choose
from varred._methods.base import Choice, Method
from varred._methods.stratified import Stratified
from varred._options import Keywords, Options
from varred._question import Controls
from varred._result import Estimate
from varred._sampling.design import Design
from varred._solve import pose, solve
from varred._types import Model
from varred.problems import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = ("method", "value", "error", "variance ratio", "time", "gain")

# Two rows that lie more standard errors apart than this do not estimate the same mean.
_DISAGREEMENT = 6


@dataclass(frozen=True, eq=False)
class Row:
    """One line of a `Comparison`. With several targets, the ratios are those of the worst.

    Attributes
    ----------
    variance_ratio
        The variance for each evaluation of crude sampling, over this row's.
    gain
        The same ratio for variance times time, σ²τ: how much sooner this row reaches an accuracy.
    """

    name: str
    estimate: Estimate
    variance_ratio: float
    gain: float

    @property
    def label(self) -> str:
        """The name, with a mark if the estimate raised a doubt."""
        return self.name + " (!)" * bool(self.estimate.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A table of methods. It iterates over its rows, and ``table["antithetic"]`` is one.

    Attributes
    ----------
    exact
        The true mean, for a built-in problem that knows it.
    notes
        The rows' warnings, and the reasons for any that were left out.
    """

    rows: list[Row]
    exact: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> Row:
        """The row of the greatest gain, among those that raised no doubt if there are any."""
        return max(self.rows, key=lambda row: (not row.estimate.warnings, np.nan_to_num(row.gain)))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each row's gain and variance ratio as bars, and return the Matplotlib axes.

        Examples
        --------
        >>> import varred as vr
        >>> from matplotlib.figure import Figure
        >>> table = vr.compare(vr.problems.bridge(), ["sobol"], n=10**4, seed=1)
        >>> [label.get_text() for label in table.plot(ax=Figure().subplots()).get_yticklabels()]
        ['crude', 'sobol']
        """
        from varred._plots.comparison import plot

        return plot(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The table as plain numbers, strings, lists and dicts, ready for `json.dumps`."""
        rows = [vars(row) | {"estimate": row.estimate.to_dict()} for row in self.rows]
        return {"rows": rows, "best": self.best.name, "exact": self.exact, "notes": [*self.notes]}

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str | int) -> Row:
        rows = {row.name: row for row in self.rows}
        if isinstance(name, str) and name not in rows:
            raise KeyError(f"no row is named {name!r}: {one_of(name, rows)}")
        return rows[name] if isinstance(name, str) else self.rows[name]

    def __repr__(self) -> str:
        return "\n".join([_format.table([_HEADINGS, *self._cells()]), *self._footer()])

    def _repr_html_(self) -> str:
        return _html.table(_HEADINGS, self._cells(), self._footer())

    def _cells(self) -> list[tuple[str, ...]]:
        cells: list[tuple[str, ...]] = []
        for row in self.rows:
            found = row.estimate._uncertainty
            value, error = found.value[0], found.stderr[0]
            cells.append((
                row.label,
                _format.rounded(value, error),
                f"{error:.1e}",
                _format.ratio(row.variance_ratio),
                _format.duration(row.estimate.seconds),
                _format.ratio(row.gain),
            ))  # fmt: skip
        if self.exact is not None:
            cells.append(("exact", f"{self.exact:.10g}", "", "", "", ""))
        return cells

    def _footer(self) -> list[str]:
        lines = [f"Best: {self.best.label}. The gain is in variance times time, over crude."]
        if (size := len(self.rows[0].estimate._uncertainty.value)) > 1:
            lines.append(f"Values are the first of {size:,} targets, and ratios the worst.")
        return lines + [f"(!) {note}" for note in self.notes]


def compare(
    model: Model,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    n: float | None = None,
    *,
    controls: Controls | None = None,
    models: Mapping[str, Model] | None = None,
    **options: Unpack[Keywords],
) -> Comparison:
    """Run several methods on one model, and rank them by variance times time.

    Parameters
    ----------
    model : callable
        As for `estimate`. Crude sampling of it is the first row, and the baseline.
    methods : list or dict, optional
        Each entry is what `estimate` takes as `method`, or another model of the same mean. A dict
        names the rows. By default: the general methods, Auto, and a built-in problem's controls and
        other formulations.
    n : int, optional
        The evaluations for each row. Times are measured, so make it large enough to time.
    controls : dict, optional
        As for `estimate`. Each method then has a row without the controls, and one with them.
    models : dict, optional
        Other formulations of the same mean, such as a conditioned or a weighted model, by name.
    **options
        As for `estimate`.

    Returns
    -------
    Comparison
        It prints as a table, also in a notebook. Doubts about a row are shown there.

    Examples
    --------
    >>> import varred as vr
    >>> table = vr.compare(vr.problems.bridge(), ["antithetic"], n=10**6, seed=1)
    >>> round(table["antithetic"].variance_ratio, 1)
    4.3
    """
    settings = Options.checked(n, **options)
    if settings.checkpoint is not None:
        raise ValueError("a comparison times its runs, so it cannot resume: leave out checkpoint")
    entries = _entries(model, methods) + list((models or {}).items())
    if methods is None and controls is None and isinstance(model, Problem):
        controls = model.controls
    design = pose(model, controls)
    plain = design.but(question=design.question.without_controls())
    runs = [("crude", plain, choose("crude"))]
    for name, entry in entries:
        if callable(entry) and not isinstance(entry, type):
            runs.append((name or _model_name(entry), _formulation(entry, plain), choose("crude")))
        elif (choice := choose(entry)) != "crude" or name:
            runs.append((name or str(choice), plain, choice))
    if controls:
        runs += [
            ("controls" if name == "crude" else f"{name}+controls", design, choice)
            for name, sampled, choice in runs
            if sampled is plain
        ]
    # Otherwise the first row with few degrees of freedom is charged for this import.
    importlib.import_module("scipy.special")
    if design.program.engine != "python":
        # The first run of a process also starts the threads and loads modules.
        warm_up = replace(settings, n=max(int(1e6 / plain.cost), 16), rtol=None, atol=None)
        solve(plain, choose("crude"), replace(warm_up, max_seconds=None), 0.0)
    exact = model.exact if isinstance(model, Problem) else None
    return _tabulate(runs, settings, exact, optional=methods is None)


def _entries(model: Model, methods: Any) -> list[tuple[str | None, Any]]:
    if isinstance(methods, Mapping):
        return [(str(name), entry) for name, entry in methods.items()]
    if methods is not None:
        single = isinstance(methods, (str, Method)) or not np.iterable(methods)
        return [(None, entry) for entry in ([methods] if single else methods)]
    entries: list[tuple[str | None, Any]] = [(None, name) for name in COMPARED]
    if isinstance(model, Problem):
        entries += [("natural strata", Stratified(model.cuts))] if model.cuts else []
        entries += [(name, make()) for name, make in model.formulations.items()]
    return entries


def _model_name(model: Model) -> str:
    return model._kernel.name if isinstance(model, Problem) else getattr(model, "__name__", "model")


def _formulation(model: Model, baseline: Design) -> Design:
    """The design for another model of the baseline's targets."""
    design = pose(model, None)
    wanted, own = baseline.question.targets, design.question.targets
    if len(own) > 1 or len(wanted) > 1:
        own = tuple(output for target in wanted for output in own if output.name == target.name)
    if [output.shape for output in own] != [target.shape for target in wanted]:
        shapes = {target.name: target.shape for target in wanted}
        raise ModelError(
            f"{_model_name(model)} does not return the targets of the model, whose names and "
            f"shapes are {shapes}: make it return the same"
        )
    return design.but(question=replace(design.question, targets=own))


def _tabulate(
    runs: list[tuple[str, Design, Choice]], options: Options, exact: float | None, optional: bool
) -> Comparison:
    rows: list[Row] = []
    notes = []
    for name, design, choice in runs:
        try:
            result = solve(design, choice, options, time.perf_counter())
        except ValueError as error:
            if not (optional and rows):
                raise
            notes.append(f"{name} was left out: {error}")
            continue
        crude = rows[0].estimate if rows else result
        base, own = crude._uncertainty, result._uncertainty
        if (
            np.abs(own.value - base.value) > _DISAGREEMENT * np.hypot(own.stderr, base.stderr)
        ).any():
            result.warnings.append(
                "its value disagrees with crude's by more than their errors allow"
            )
        varies = (crude._crude_sd > 0) & (own.stderr > 0)
        with np.errstate(all="ignore"):
            squared = (
                float(np.min((base.stderr / own.stderr)[varies] ** 2)) if varies.any() else np.nan
            )
        taken = sum(row.name.partition(" #")[0] == name for row in rows)
        name += f" #{taken + 1}" * (taken > 0)
        gain = squared * crude.seconds / result.seconds
        rows.append(Row(name, result, squared * crude.n / result.n, gain))
        notes += [f"{name}: {warning}" for warning in result.warnings]
    return Comparison(rows, exact, notes)
