"""The automatic choice of a method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from varred._adaptive.branches import rare_effects
from varred._adaptive.frames import LEADS, Frame, leading_share, learn_frame
from varred._adaptive.gradients import Gradients, take_gradients
from varred._adaptive.margins import margin_of
from varred._adaptive.outliers import hidden_variance
from varred._adaptive.pilot import allowance
from varred._methods.antithetic import Antithetic
from varred._methods.base import Choice, Method, Role, applied
from varred._methods.conditional import measured_baseline
from varred._methods.cross_entropy import CrossEntropy, learn_mixture
from varred._methods.crude import Crude
from varred._methods.preintegration import Preintegration, has_kinks, preintegrated
from varred._methods.sobol import Sobol
from varred._methods.trials import Goal, Trial, smallest_trial, try_out
from varred._methods.vegas import Vegas, learn_grid
from varred._sampling.context import Context
from varred._sampling.design import Design

# Below this budget, nets are too small to pay for their few degrees of freedom.
_LEAST_FOR_NETS = 512

# Every replicate has moments for every output, so past this many they take too much memory.
_MOST_OUTPUTS = 20_000

# From this kurtosis on, a few samples carry the variance, and importance sampling may pay.
_PEAKED = 25

# A trial whose variance rests on fewer samples than this says nothing of its design.
_EVIDENCE = 8

# From this much hidden variance on, a search with fewer evaluations than this leaves a doubt.
_ALARMING, _THOROUGH = 1000, 20_000

_OUTLIERS = (
    "far from its usual draws the model gives much larger outputs, and the pilots were too short "
    "to be sure of their part in the mean: raise n or max_seconds"
)

# Counted nanoseconds for the Python around a trial, some gradients, and the learning of a map.
_TRIAL, _GRADIENTS, _MAP = 1.5e6, 8e5, 3e7

_Layout: TypeAlias = tuple[Design, Frame | None]
"""What a trial of nets is laid over."""


@dataclass(frozen=True)
class Auto(Method):
    """Picks the methods from pilots. It is the default.

    A survey shows how much Sobol points gain, and whether a few samples carry the mean. If they do,
    or wide probes find rare outliers that might, it learns an importance map. As far as the work
    ahead justifies it, it also tries a rotation, preintegration and antithetic pairs. The design
    with the least projected variance times cost gets the rest of the budget, on fresh samples.
    Costs are counts of operations, so a seed always gives one result.

    `Estimate.method` names the choice. `details` holds ``why``, ``trials`` (the projected gain of
    each design over the first) and ``pilot_evaluations``, beside the details of the winner.

    Examples
    --------
    >>> import varred as vr
    >>> result = vr.estimate(lambda rng: rng.normal(size=10).sum() > 15, rtol=0.01, seed=1)
    >>> print(f"{result.value:.1e}", result.method.split("+")[0])
    1.1e-06 cross_entropy
    """

    role = Role.CHOICE

    @property
    def name(self) -> str:
        return "auto"

    def apply(self, design: Design, context: Context) -> Design:
        before, search = context.spent, _Search(design, context)
        chosen = search.run()
        found = {
            "why": " ".join(search.reasons),
            "trials": search.gains(),
            "pilot_evaluations": round(context.spent - before),
        }
        return chosen.but(details=chosen.details | found, doubts=(*chosen.doubts, *search.doubts))


class _Search:
    """The trials so far, and the reasons for them."""

    def __init__(self, design: Design, context: Context) -> None:
        self._plain, self._context = design, context
        self._trials: list[Trial] = []
        self._layouts: dict[Trial, _Layout] = {}
        self.reasons: list[str] = []
        self.doubts: list[str] = []
        self._ranked: tuple[list[Trial], Goal, list[Trial]] | None = None
        self._size = min(
            context.horizon // 20, max(smallest_trial(design), 4096 * (not context.in_python))
        )

    def run(self) -> Design:
        design, context = self._plain, self._context
        if all(design.kernel.constants[: design.question.width]):
            return self._untried(Crude(), "The output depends on no draw.")
        if len(design.columns) > _MOST_OUTPUTS:
            return self._untried(Crude(), "There are too many outputs to keep replicates of each.")
        if self._nets(design) is None:
            least = _LEAST_FOR_NETS + 16 * len(design.question.means)
            method = Sobol() if context.horizon >= least * design.unit else Crude()
            return self._untried(method, "The budget is too small for a pilot.")
        survey = self._trials[0]
        self._trials.insert(0, self._independent(design, survey))
        hidden = 0.0
        if survey.evidence.min() >= _EVIDENCE:
            hidden = hidden_variance(design, context, survey.crude_sd, survey.evaluations)
        short = allowance(context) < _THOROUGH
        wanted = hidden > 1 or survey.kurtosis > _PEAKED
        base = self._learn_map(survey, hidden > 1) if wanted else design
        if hidden > _ALARMING and (short or context.too_late_for_pilots):
            self.doubts.append(_OUTLIERS)
        self._refine(base)
        best = self._best()
        if best.evidence.min() < _EVIDENCE and not self._foresees_evidence(best):
            # Nets would hide how little is known; independent samples have exact intervals.
            self.reasons.append("No design met the rare samples often enough to be judged.")
            return self._trials[0].design
        self.reasons.append(f"The trials favour {_name(best)}.")
        # The projection may be well out, and the first round should fall short of the goal.
        context.expected = self._goal().evaluations(best) / 8 if best.uses_nets else 0
        if self._outruns_rare_branches(best):
            return best.design.but(unmet=rare_effects(design, context))
        return best.design

    def gains(self) -> dict[str, float]:
        """For each design that was tried, its projected gain over independent samples."""
        if not self._trials:
            return {}
        goal, first = self._goal(), self._trials[0]
        reference = self._reference()
        # A rare event's crude variance is better known from a trial that met it often.
        if first.evidence.min() < _EVIDENCE:
            error = np.maximum(reference.crude_sd / math.sqrt(first.evaluations), reference.error)
            first = replace(first, error=error, evidence=reference.evidence)
        baseline = goal.loss(first)
        gains = {_name(t): math.exp(min(baseline - goal.loss(t), 700)) for t in self._ranking()[1]}
        return gains | {_name(first): 1.0}

    def _untried(self, method: Method, reason: str) -> Design:
        self.reasons.append(reason)
        return applied(self._plain, [method], self._context)

    def _try(self, design: Design, *methods: Method) -> Trial | None:
        trial = try_out(design, methods, self._context, self._size)
        self._trials += [trial] if trial else []
        return trial

    def _nets(self, base: Design, frame: Frame | None = None, pairs: bool = False) -> Trial | None:
        sobol = Sobol(rotate=frame is not None)
        design = Antithetic().apply(base, self._context) if pairs else base
        trial = self._try(sobol.apply_learnt(design, frame), *[Antithetic()] * pairs, sobol)
        if trial is not None:
            self._layouts[trial] = base, frame
        return trial

    def _independent(self, design: Design, nets: Trial) -> Trial:
        """What independent samples would give, which a trial of nets shows as well."""
        error, flat = nets.error * np.sqrt(nets.gain), np.zeros_like(nets.error)
        design = design.but(methods=design.methods or (Crude(),))
        return replace(nets, design=design, error=error, extra_rate=flat)

    def _learn_map(self, survey: Trial, outliers: bool) -> Design:
        """The plain design with the best importance map, if one pays.

        With `outliers`, the survey may have missed most of the variance. Only a map can tell.
        """
        design, context = self._plain, self._context
        if outliers:
            self.reasons.append("Wide probes met outputs far larger than the survey's.")
        elif survey.evidence.min() > 0:
            self.reasons.append(
                f"A few samples carry the variance (kurtosis {survey.kurtosis:.0f})."
            )
        else:
            self.reasons.append(f"A target did not vary in {survey.evaluations:.0f} samples.")
        margin = margin_of(design)
        learners: list[tuple[Method, Callable[[int], Design | None]]] = [
            (CrossEntropy(), partial(learn_mixture, design, context, margin=margin)),
            (Vegas(), partial(learn_grid, design, context, margin=margin)),
        ]
        bases: dict[Method, Design] = {}
        for method, learn in learners:
            best, unsure = self._best(), outliers and not bases
            if best.evidence.min() >= _EVIDENCE and not best.design.doubts and not unsure:
                # A map can bring the variance down by about a quarter of the kurtosis.
                hope, work = best.kurtosis / 4, self._goal().work(best)
                worth = work * (1 - 1 / hope) if context.options.has_tolerance else work * hope / 3
                # A map that leaves a very high kurtosis may be far worse than its trial shows.
                suspect = bool(bases) and best.kurtosis > 4 * _PEAKED
                if best.kurtosis < _PEAKED or (worth < _MAP and not suspect):
                    break
            learnt = learn(allowance(context))
            if learnt is None:
                late = context.too_late_for_pilots
                outcome = "ran out of time" if late else "found nothing to gain"
                self.reasons.append(f"The pilots of {method.name} {outcome}.")
                continue
            learnt = learnt.but(methods=(*learnt.methods, method))
            if trial := self._nets(learnt):
                self._trials.append(self._independent(learnt, trial))
                bases[method] = learnt
            elif not bases:
                self._trials.append(replace(survey, design=learnt))
            if unsure and (trial is None or (trial.crude_sd > 1.3 * survey.crude_sd).any()):
                # A design that misses the outliers has the smaller error, so none may compete.
                self._trials = [
                    each if each.design.weighted else replace(each, evidence=0 * each.evidence)
                    for each in self._trials
                ]
                break
        chosen = [method for method in self._best().design.methods if method.role == Role.MAP]
        return bases.get(chosen[0], design) if chosen else design

    def _refine(self, base: Design) -> None:
        """Tries what else the work ahead can pay for."""
        context = self._context
        layouts = [(base, None), *self._from_gradients(base)]
        # Larger trials tell close designs apart, and see gains that small nets do not.
        goal, ranking = self._ranking()
        larger = int(min(goal.evaluations(ranking[0]) / 200, 2**16))
        close = goal.loss(ranking[min(1, len(ranking) - 1)]) - goal.loss(ranking[0]) < math.log(2)
        if close and larger >= 4 * self._size and self._pays(larger * len(layouts), _TRIAL, 0.04):
            self._size, first = larger, self._trials[0]
            if trials := [trial for each in layouts if (trial := self._nets(*each))]:
                self._trials = [first, self._independent(base, trials[0]), *trials]
        best = self._best()
        if best in self._layouts and self._pays(self._size, _TRIAL, 0.02):
            self._nets(*self._layouts[best], pairs=True)
        # Nets already cancel most of what pairs do, unless the model has very many draws.
        if not context.in_python and best.gain.min() < 4 and self._pays(self._size, _TRIAL, 0.08):
            self._try(Antithetic().apply(base, context), Antithetic())

    def _from_gradients(self, base: Design) -> list[_Layout]:
        """Tries nets in another frame, and on a smoothed model. It returns those that it tried."""
        context, dimension = self._context, len(base.inputs)
        gradients = None
        for count, share in ((256, 0.1), (32, 0.2)):
            evaluations = count * (dimension + 1)
            # NumPy moves each of a gradient's points.
            overhead = 6 * dimension * evaluations + _GRADIENTS * (1 + 3 * base.weighted)
            if self._pays(evaluations + self._size, overhead, share):
                gradients = take_gradients(base, context, evaluations * context.copies)
                break
        if gradients is None:
            return []
        tried: list[_Layout] = []

        def worth_trying(share: float) -> bool:
            return self._pays(
                self._size, 2 * _TRIAL * (1 + base.weighted), 0.04 if tried else share
            )

        def attempt(design: Design | None, frame: Frame | None = None) -> None:
            if design is not None and self._nets(design, frame):
                tried.append((design, frame))

        # On the way to a tolerance, a gain can save no more than the work ahead.
        likely = 0.4 if context.options.has_tolerance else 1.0
        # A map has already turned its own leading direction onto an axis.
        leads = not base.transforms and leading_share(gradients) > LEADS
        if leads and worth_trying(likely) and (frame := learn_frame(base, context, gradients)):
            attempt(base, frame)
        if worth_trying(likely):
            attempt(self._smoothed(base, gradients))
        if not leads and worth_trying(0.15) and (frame := learn_frame(base, context, gradients)):
            attempt(base, frame)
        return tried

    def _smoothed(self, base: Design, gradients: Gradients) -> Design | None:
        """The design with a draw preintegrated, if its results would mean what they did."""
        question = base.question
        # What is reported of controls and riders is meant to be of the model as it was written.
        if len(question.columns) > question.width or not has_kinks(base):
            return None
        smooth, constants = preintegrated(base, gradients), base.kernel.constants
        if smooth is None or smooth.kernel.constants != constants:
            return None
        deviations = np.zeros(base.program.layout.width)
        deviations[np.array(question.columns)[~np.array(constants)]] = self._trials[0].crude_sd
        methods = (*base.methods, Preintegration())
        return smooth.but(baseline=measured_baseline(base, deviations), methods=methods)

    def _pays(self, evaluations: float, overhead: float, share: float) -> bool:
        """Whether a pilot would cost less than this share of the work ahead."""
        best, goal = self._best(), self._goal()
        spent = evaluations * best.cost + overhead
        few = evaluations < min(share, 0.2) * goal.evaluations(best)
        return few and spent < share * goal.work(best)

    def _outruns_rare_branches(self, trial: Trial) -> bool:
        """Whether its error is so far below crude sampling's that lesser outliers matter too."""
        mapped = any(method.role == Role.MAP for method in trial.design.methods)
        crude = self._trials[0].crude_sd / math.sqrt(trial.evaluations)
        return trial.uses_nets and not mapped and bool((2 * trial.error < crude).any())

    def _foresees_evidence(self, trial: Trial) -> bool:
        """Whether a trial's rare samples will be plentiful in the run itself."""
        growth = self._goal().evaluations(trial) / trial.evaluations
        return bool(trial.design.transforms) or trial.evidence.min() * growth > 200

    def _judged(self) -> list[Trial]:
        """The trials to choose from: those that can be trusted, or else the most promising."""
        sound = [trial for trial in self._trials if trial.evidence.min() >= _EVIDENCE]
        mapped = [trial for trial in self._trials if trial.design.weighted]
        return [t for t in sound if not t.design.doubts] or sound or mapped or self._trials

    def _reference(self) -> Trial:
        return max(self._judged(), key=lambda trial: trial.evidence.min())

    def _ranking(self) -> tuple[Goal, list[Trial]]:
        """The goal, and the trials to choose from, best first."""
        if self._ranked is None or self._ranked[0] != self._trials:
            goal = Goal(self._context, self._reference())
            self._ranked = list(self._trials), goal, sorted(self._judged(), key=goal.loss)
        return self._ranked[1:]

    def _goal(self) -> Goal:
        return self._ranking()[0]

    def _best(self) -> Trial:
        return self._ranking()[1][0]


def _name(trial: Trial) -> str:
    return str(Choice(trial.design.methods))
