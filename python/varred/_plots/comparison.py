"""The picture of a comparison."""

from typing import TYPE_CHECKING

from varred._compare import Comparison
from varred._plots.canvas import axes, finish, ratio_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(table: Comparison, ax: "Axes | None") -> "Axes":
    """Draws what `Comparison.plot` describes."""
    ax = axes(ax)
    series = {
        "variance × time": [row.gain for row in table],
        "variance": [row.variance_ratio for row in table],
    }
    ratio_bars(ax, [row.label for row in table], series)
    finish(ax, f"Best: {table.best.label}", "gain over crude sampling")
    return ax
