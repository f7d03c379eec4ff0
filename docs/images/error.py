"""Draws error.png: what the default method gains on three models, as its budget grows.

Each dot is one call of `estimate`, pilots included. The dashed line is σ/√n.
"""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import varred as vr

BUDGETS = 2 ** np.arange(13, 23)
MODELS = {
    "Shortest path, 5 links": vr.problems.bridge(),
    "Asian call, 64 steps": vr.problems.gbm_asian(),
    "Rare event, p = 2.9e-7": lambda rng: rng.normal(size=10).sum() > 5 * math.sqrt(10),
}

if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    panels = figure.subplots(1, len(MODELS), sharey=True)
    for ax, (title, model) in zip(panels, MODELS.items(), strict=True):
        results = [vr.estimate(model, n, seed=1) for n in BUDGETS]
        last = results[-1]
        crude = np.sqrt(last.variance * last.variance_reduction / BUDGETS) / last.value
        ax.loglog(BUDGETS, crude, "--", color="0.45", label="crude Monte Carlo")
        errors = [result.stderr / result.value for result in results]
        ax.loglog([r.n for r in results], errors, "o-", ms=4, label="vr.estimate(model, n)")
        ax.set(title=title, xlabel="evaluations")
        ax.grid(color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("relative standard error")
    panels[0].legend(frameon=False, loc="upper right")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130, metadata={"Software": None})
