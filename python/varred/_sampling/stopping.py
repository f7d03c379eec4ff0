"""When to stop: at the end of the budget, at the tolerance, or when the time is up."""

import math
from collections.abc import Callable

import numpy as np

from varred._options import Options
from varred._sampling.context import Context
from varred._sampling.design import Sampler
from varred._statistics.fit import Fit
from varred._types import Floats

# No round multiplies the evaluations by more than this, since an early error can be far out.
_MOST_GROWTH = 16.0

# Aiming a little past the tolerance makes it unlikely that one more round is needed.
_MARGIN = 1.06

# With no `n`, a run that shows no sign of converging stops at this share of the cap.
_HOPELESS = 0.1


def pursue(context: Context, sampler: Sampler, refit: Callable[[], Fit]) -> tuple[Fit, str]:
    """Grows a sampler until it is time to stop. Returns the last fit, and why it was the last."""
    if context.remaining < sampler.least:
        pilots = f", after {context.spent:,.0f} on pilots," if context.spent else ""
        raise ValueError(
            f"n={context.budget} is too few: this method{pilots} needs {sampler.least:,} "
            "evaluations to estimate its error. Raise n, or use fewer strata or controls"
        )
    before, began = context.spent, context.seconds
    if not context.open_ended:
        sampler.grow(context.remaining, context.remaining)
        return refit(), "n"
    sampler.grow(min(max(context.first_round, sampler.least), context.remaining), context.remaining)
    return carry_on(context, sampler, refit, before, began)


def carry_on(
    context: Context, sampler: Sampler, refit: Callable[[], Fit], before: float, began: float
) -> tuple[Fit, str]:
    """Goes on with a sampler that was started at `before` evaluations and `began` seconds."""
    options = context.options
    while True:
        fit = refit()
        growth, most, reason = _MOST_GROWTH, context.remaining, "n"
        if options.has_tolerance:
            excess = float(shortfall(fit, options).max())
            if excess <= 1 and fit.settled.all():
                return fit, "tolerance"
            needed = _MARGIN * min(excess, 1e9) ** (1 / sampler.rate)
            growth = min(max(needed, 1.1 if fit.settled.all() else 2), _MOST_GROWTH)
            if options.n is None and options.max_seconds is None:
                reason = "cap"
                if _is_hopeless(fit, options):
                    most = int(_HOPELESS * context.budget - context.spent)
        done = context.spent - before
        if options.max_seconds is not None:
            now = context.seconds
            # Spending the time in parts lets a change of pace be noticed.
            affordable = int((options.max_seconds - now) * done / (now - began))
            if affordable < most:
                most, reason = (affordable if affordable > done / 50 else 0), "max_seconds"
                growth = min(growth, 1 + max(0.6 * affordable, min(affordable, done / 8)) / done)
        spent = context.spent
        if most > 0:
            sampler.grow(min(math.ceil(done * (growth - 1)), most), most)
        if context.spent == spent:
            return fit, reason


def shortfall(fit: Fit, options: Options) -> Floats:
    """For each target column, the interval's half-width over the one that was asked for."""
    low, high = fit.uncertainty.interval(options.confidence)
    half = high / 2 - low / 2
    allowed = np.maximum(options.atol or 0, (options.rtol or 0) * np.abs(fit.uncertainty.value))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(half == 0, 0, half / allowed)


def _is_hopeless(fit: Fit, options: Options) -> bool:
    """Whether a mean looks like 0 under a relative tolerance, or an error cannot be judged."""
    uncertainty = fit.uncertainty
    zero = (np.abs(uncertainty.value) < 4 * uncertainty.stderr) & ~uncertainty.probability
    return bool((~fit.settled | fit.blind | (zero & (not options.atol))).any())


def explain_miss(fit: Fit, context: Context, reason: str, subject: Callable[[int], str]) -> str:
    """The warning for a run that stopped short of its tolerance."""
    options = context.options
    excess = shortfall(fit, options)
    worst = int(excess.argmax())
    asked = " and ".join(
        f"{name}={value:g}"
        for name, value in (("rtol", options.rtol), ("atol", options.atol))
        if value
    )
    limit, remedy = {
        "n": (f"the cap n={context.budget:,}", "raise n"),
        "cap": (f"the default cap, after {context.spent:,.0f} evaluations", "give a larger n"),
        "max_seconds": (f"max_seconds={options.max_seconds}", "allow more time"),
    }[reason]
    low, high = (end[worst] for end in fit.uncertainty.interval(options.confidence))
    if excess[worst] <= 1:
        return f"stopped at {limit}, with too few samples to be sure of {asked}: {remedy}"
    if low <= 0 <= high and not options.atol:
        remedy = "its mean may be 0, for which no relative tolerance can be met, so give atol"
    return (
        f"stopped at {limit}, before reaching {asked}; the interval of {subject(worst)} is "
        f"[{low:.6g}, {high:.6g}]: {remedy}"
    )
