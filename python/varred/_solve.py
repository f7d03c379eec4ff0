"""The steps from a model to an `Estimate`, which all the public calls share."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from varred._errors import AccuracyWarning
from varred._methods.base import Choice, applied
from varred._options import Options
from varred._prepare import depth_of_user, prepare
from varred._program import Program
from varred._question import Controls, Question
from varred._result import Estimate
from varred._sampling.context import Context
from varred._sampling.design import Design, Sampler
from varred._sampling.estimated_means import EstimatedMeans
from varred._sampling.independent import Independent
from varred._sampling.stopping import explain_miss, pursue, shortfall
from varred._statistics.fit import Findings, Fit, fit
from varred._types import Model
from varred.problems._problem import KernelProgram, Problem

_CALIBRATION = 1024


def pose(model: Model, controls: Controls | None) -> Design:
    """The design of crude sampling for a user's model and controls."""
    program: Program
    program = KernelProgram(model, controls) if isinstance(model, Problem) else prepare(model)
    return Design(program, Question.of(program.layout, controls), Independent)


def open_context(design: Design, choice: Choice, options: Options, started: float) -> Context:
    """The context for running a design."""
    budgets = [method.natural_budget for method in choice.methods if method.natural_budget]
    if budgets and options.n is None and options.max_seconds is None and not options.has_tolerance:
        options = replace(options, n=budgets[0])
    return Context(options, started, design.cost, design.program.engine == "python")


def build(design: Design, choice: Choice, context: Context) -> Design:
    """The design with the methods applied, after any pilots that they run."""
    if design.normalized:
        design = _calibrated(design, context)
    return applied(design, choice.methods, context)


def solve(
    design: Design,
    choice: Choice,
    options: Options,
    started: float,
    amend: Callable[[Findings, Fit], Fit] | None = None,
) -> Estimate:
    """Runs a design to its end. The result's warnings are not yet issued."""
    context = open_context(design, choice, options, started)
    design = build(design, choice, context)
    scheme = EstimatedMeans if design.question.unknown.any() else design.scheme
    sampler = scheme(design, context)
    return conclude(context, sampler, design, amend)


def conclude(
    context: Context,
    sampler: Sampler,
    design: Design,
    amend: Callable[[Findings, Fit], Fit] | None = None,
) -> Estimate:
    """Grows a sampler until it is time to stop. `design` names the targets, methods and engine."""
    options, question = context.options, design.question

    def refit() -> Fit:
        findings = sampler.findings()
        answer = fit(question, findings)
        return answer if amend is None else amend(findings, answer)

    answer, reason = pursue(context, sampler, refit)
    doubts, converged = list(answer.doubts), answer.trusted
    if options.has_tolerance and reason != "tolerance":
        doubts.append(explain_miss(answer, context, reason, question.label))
        converged = converged & answer.settled & (shortfall(answer, options) <= 1)
    return Estimate(
        n=math.ceil(context.spent - 1e-6),
        confidence=options.confidence,
        warnings=doubts,
        seconds=context.seconds,
        seed=options.seed,
        method=Choice(design.methods),
        engine=design.program.engine,
        _targets=question.targets,
        _uncertainty=answer.uncertainty,
        _crude_sd=answer.crude_sd,
        _converged=converged,
        _details=answer.details | {"stopped_by": reason},
    )


def announced(result: Estimate) -> Estimate:
    """`result`, once its warnings have been issued at the user's line."""
    for doubt in result.warnings:
        warnings.warn(doubt, AccuracyWarning, stacklevel=depth_of_user())
    return result


def _calibrated(design: Design, context: Context) -> Design:
    """For weights known up to a factor: a shift that keeps them in range, and rough means.

    With the means taken off, the weighted outputs are the terms of the ratio's error.
    """
    size = max(min(_CALIBRATION, context.horizon // 32), 1)
    values = context.evaluate(design.kernel, [], np.empty((0, size)))
    # The run itself reports a sample that is not finite.
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        return design
    shift = float(values[-1].max())
    weights = np.exp(values[-1] - shift)
    origin = values[:-1, weights.argmax()]
    centres = origin + np.average(values[:-1] - origin[:, None], axis=1, weights=weights)
    return design.but(log_weight_shift=shift, centres=centres)
