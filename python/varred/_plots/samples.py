"""The diagnostics that show single samples."""

from typing import TYPE_CHECKING

import numpy as np

from varred._plots.canvas import GUIDE, MAIN, SECOND, finish, remark
from varred._plots.resampling import samples
from varred._plots.subject import Subject, name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCATTERED, _FOR_A_TAIL = 400, 4000


def controls(subject: Subject, ax: "Axes") -> None:
    """The target against its control, or against the fitted sum of several."""
    run = subject.result._run
    assert run is not None
    question, alpha = run.design.question, np.atleast_1d(subject.detail("alpha"))
    values = samples(subject, _SCATTERED, question.controls, paired=False).values[0]
    means = question.means.copy()
    if question.unknown.any():
        means[question.unknown] = subject.detail("control_means")
    if len(alpha) == 1:
        x, centre, slope = values[:, 1], means[0], alpha[0]
        name, line = f"control {name_of(question.controls[0], 0)}", f"slope α = {slope:.4g}"
    else:
        x, centre, slope = (values[:, 1:] - means) @ alpha, 0.0, 1.0
        name, line = f"α · (controls - their means), {len(alpha)} controls", "fit"
    value = subject.result._uncertainty.value[subject.element]
    ends = np.array([np.nanmin([centre, *x]), np.nanmax([centre, *x])])
    ax.scatter(x, values[:, 0], s=9, color=MAIN, alpha=0.5, linewidths=0, label="new samples")
    ax.plot(ends, value + slope * (ends - centre), color=SECOND, label=line)
    ax.plot(centre, value, "D", color="black", ms=5, label="estimate, at the control's mean")
    title = f"Controls remove {100 * subject.detail('r_squared'):.4g}% of the variance"
    if (method := subject.result.method) != "crude":
        title += f" left by {method}"
    finish(ax, title, name, subject.name)


def pairs(subject: Subject, ax: "Axes") -> None:
    """Each sample against its mirror image; without a model, the two parts of the variance."""
    verdict = "paid" if subject.detail("paid") else "did not pay"
    title = f"ρ = {subject.detail('rho'):.3f}: pairing {verdict}"
    if subject.no_samples:
        parts = np.array([subject.detail("odd_variance"), subject.detail("even_variance")])
        names = ["odd part,\nwhich pairs cancel", "even part,\nwhich remains"]
        ax.barh(names, np.where(np.isfinite(parts), parts, np.nan), color=[MAIN, SECOND])
        finish(ax, title, f"variance of {subject.name}")
        return
    found = samples(subject, _SCATTERED, paired=True)
    first, second = np.nan_to_num(found.values[..., 0]) * found.weights
    name = subject.name if (found.weights == 1).all() else f"weight × {subject.name}"
    ax.scatter(first, second, s=9, color=MAIN, alpha=0.5, linewidths=0)
    finish(ax, title, f"{name} at u", f"{name} at 1 - u")


def weights(subject: Subject, ax: "Axes") -> None:
    """The upper tails of the weights and of the weighted target, each in units of its mean."""
    found = samples(subject, _FOR_A_TAIL, paired=False)
    weight = found.weights[0]
    terms = weight * np.abs(np.nan_to_num(found.values[0, :, 0]))
    share = np.arange(1, len(weight) + 1) / len(weight)
    reach = 10.0
    for label, sizes, colour in (("weight", weight, SECOND), ("weight × |target|", terms, MAIN)):
        if sizes.any():
            sizes = np.sort(sizes / sizes.mean())[::-1]
            ax.step(sizes[sizes > 0], share[sizes > 0], where="post", color=colour, label=label)
            reach = max(reach, 2 * sizes[0])
    if not terms.any():
        remark(ax, f"The weighted target was 0 in all {len(terms):,} new samples.")
    guide = np.array([1, reach])
    ax.plot(guide, guide**-2, "--", color=GUIDE, label="slope -2, the limit of finite variance")
    ax.set(xscale="log", yscale="log", xlim=(0.05, reach), ylim=(share[0] / 2, 1.5))
    title = f"Weights of {subject.name}: effective sample size "
    title += f"{subject.detail('effective_sample_size'):,.0f}"
    finish(ax, title, "size, over its mean", "share of new samples that are as large")
