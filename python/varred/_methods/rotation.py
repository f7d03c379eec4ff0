"""A rotation of the normal scores that gives a net's best dimensions what matters most."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varred._sampling.context import Context
from varred._sampling.design import Design
from varred._sampling.maps import Stage
from varred._types import Floats

_FEWEST_GRADIENTS, _MOST_GRADIENTS = 8, 256

_STEP = 1e-4

# A slope of this many standard deviations of the output is a jump that the step happened to cross.
_JUMP = 100.0

# The floats in one batch of the pilot's scores, or of its outputs.
_BATCH = 2**17

# Directions are left out once together they hold less than this share of the squared gradient.
_NEGLIGIBLE = 1e-5
_MOST_DIRECTIONS = 8


@dataclass(frozen=True, eq=False)
class Rotation:
    """A `Transform` by an orthogonal matrix, so the scores stay independent standard normals."""

    coordinates: list[int]
    directions: Floats
    """Row k is where the k-th of `coordinates` is sent, up to its sign."""
    spectrum: Floats
    """The eigenvalues of E[∇f ∇fᵀ] as shares of their sum, descending."""
    gradients: int
    """How many the pilot took."""

    def __call__(self, stage: Stage) -> None:
        left, right = _reflections(self.directions)
        rank, size = right.shape
        scores = stage.read(self.coordinates, normal=True)
        if 2 * rank + 4 < size:
            scores = scores - left.T @ (right @ scores)
        else:
            scores = (np.eye(size) - np.einsum("ki,kj->ij", left, right)) @ scores
        stage.write(self.coordinates, scores, normal=True)


def learn_rotation(design: Design, context: Context, budget: int) -> Rotation | None:
    """The rotation onto the leading eigenvectors of E[∇f ∇fᵀ], for f as the design samples it.

    It spends at most `budget` evaluations. None means that they are too few, or that f has a slope
    along fewer than two draws, as with an indicator.
    """
    inputs = design.inputs
    affordable = min(budget, context.remaining) // (context.copies * (len(inputs) + 1))
    count = min(affordable, _MOST_GRADIENTS)
    flat = not design.weighted and all(target.indicator for target in design.question.targets)
    if count < _FEWEST_GRADIENTS or len(inputs) < 2 or flat:
        return None
    with np.errstate(all="ignore"):
        gradients = _gradients(design, context, count)
    # Draws with no slope, such as counts, keep their steps along the axes, where nets do best.
    sloped = np.flatnonzero(gradients.any(axis=0))
    if len(sloped) < 2:
        return None
    _, singular, directions = np.linalg.svd(gradients[:, sloped], full_matrices=False)
    spectrum = singular**2 / np.sum(singular**2)
    rank = min(np.count_nonzero(np.cumsum(spectrum[::-1]) > _NEGLIGIBLE), _MOST_DIRECTIONS)
    # Rounding drops the last bits, which depend on the count of LAPACK's threads.
    directions = np.rint(directions[:rank] * 2**20) / 2**20
    return Rotation([inputs[k] for k in sloped], directions, spectrum, count)


def _gradients(design: Design, context: Context, count: int) -> Floats:
    """Forward differences at `count` random points, a row for each, in the order of the inputs."""
    inputs = design.inputs
    # Coordinates that are not varied are given too, or they would differ across a step.
    coordinates = list(dict.fromkeys(inputs + design.coordinates))
    integrand = _integrand(design, context, coordinates)
    rng = np.random.default_rng([context.options.seed, context.stream()])
    points = rng.standard_normal((len(coordinates), count))
    values = integrand(points)
    finite = np.where(np.isfinite(values), values, 0)
    size = np.abs(finite).max(axis=1, keepdims=True)
    # Under random signs, the outer product of a sum of gradients averages to the sum of theirs.
    mixture = rng.choice([-1.0, 1.0], values.shape) / (finite / size).std(axis=1, keepdims=True)
    slopes = np.empty(count * len(inputs))
    batch = max(_BATCH // max(len(coordinates), len(values)), 32)
    for start in range(0, len(slopes), batch):
        point, row = np.divmod(np.arange(start, min(start + batch, len(slopes))), len(inputs))
        moved = points.take(point, axis=1)
        moved[row, np.arange(len(row))] += _STEP
        terms = (integrand(moved) - values[:, point]) / size * mixture[:, point] / _STEP
        slopes[start : start + batch] = np.where(np.abs(terms) < _JUMP, terms, 0).sum(axis=0)
    return slopes.reshape(count, len(inputs))


def _integrand(
    design: Design, context: Context, coordinates: list[int]
) -> Callable[[Floats], Floats]:
    """The columns that are averaged, weights and all, as a function of the points' scores."""
    stage = Stage()
    mapping = None
    if design.transforms:
        for transform in design.transforms:
            transform(stage)
        outputs = stage.tracer.nodes(stage.read(coordinates, normal=True))
        outputs += stage.tracer.nodes(0.0 if stage.log_weight is None else stage.log_weight)
        mapping = stage.tracer.graph.compile(outputs)

    def integrand(scores: Floats) -> Floats:
        log_weight = np.zeros(scores.shape[1])
        if mapping is not None:
            mapped = mapping.evaluate(coordinates, scores, normal=True)
            scores, log_weight = mapped[:-1], mapped[-1]
        values = context.evaluate(design.kernel, coordinates, scores)
        if design.program.layout.weights:
            values, log_weight = values[:-1], log_weight + values[-1] - design.log_weight_shift
        if design.centres is not None:
            values[: len(design.centres)] -= design.centres[:, None]
        weighted: Floats = values * np.exp(log_weight)
        return weighted

    return integrand


def _reflections(directions: Floats) -> tuple[Floats, Floats]:
    """L and R such that I - LᵀR is orthogonal, and its first columns are ± these rows.

    It is a product of Householder reflections, so it is orthogonal even if the rows are not quite.
    """
    left, right = np.zeros_like(directions), np.zeros_like(directions)

    def through(first: Floats, second: Floats, x: Floats) -> Floats:
        # Not `@`: the bits of a BLAS product depend on its count of threads.
        image: Floats = x - np.einsum("k,ki->i", np.einsum("ki,i->k", first, x), second)
        return image

    for k, direction in enumerate(directions):
        normal = through(left, right, direction)
        normal[:k] = 0
        normal[k] += np.copysign(np.sqrt(np.sum(normal**2)), normal[k])
        normal /= np.sqrt(np.sum(normal**2))
        left[k], right[k] = 2 * through(right, left, normal), normal
    return left, right
