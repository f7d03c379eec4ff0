"""A mixture of normal laws, as a map of normal scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varred._adaptive.gaussian import Gaussian
from varred._sampling.maps import Stage, spare_coordinate
from varred._types import Floats, Value

# Components that lie this far out are turned, if there are few enough for it to be cheap.
_FAR, _MOST_TURNED = 1.5, 8


@dataclass(frozen=True, eq=False)
class Mixture:
    """A `Transform`. A spare coordinate picks the component, and the weight is the whole law's."""

    coordinates: Sequence[int]
    components: Sequence[Gaussian]
    shares: Floats

    def __call__(self, stage: Stage) -> None:
        pick = stage.read([spare_coordinate(1)], normal=False)[0]
        past = (pick > np.cumsum(self.shares)[:-1]).astype(float)
        chosen = np.concatenate([1 - past[:1], past[:-1] - past[1:], past[-1:]])
        scores = self._turned(stage.read(self.coordinates, normal=True), chosen)

        means = np.array([component.mean for component in self.components])
        spreads = np.array([component.spread for component in self.components])
        scales = np.concatenate([component.scales for component in self.components])
        ranks = [len(component.scales) for component in self.components]
        owners = np.repeat(np.arange(len(ranks)), ranks)
        directions = np.vstack(
            [c.directions.reshape(-1, means.shape[1]) for c in self.components if len(c.scales)]
            or [means[:0]]
        )

        moves = chosen
        if len(scales):
            moves = np.concatenate([chosen, chosen[owners] * _times(directions, scores)])
        stretches = directions.T * (scales - 1) * spreads[owners]
        if (spreads != 1).any():
            scores = scores * _times(spreads[None] - 1, chosen, np.ones(1))
        scores = _times(np.hstack([means.T, stretches]), moves, scores)
        stage.write(self.coordinates, scores, normal=True)

        inverse = spreads**-2
        volumes = np.array([component.log_volume for component in self.components])
        constants = np.log(self.shares) - volumes - inverse * (means * means).sum(axis=1) / 2
        logs = _times(means * inverse[:, None], scores, constants)
        logs = _times((1 - inverse[:, None]) / 2, (scores * scores).sum()[None], logs)
        if len(scales):
            along = _times(directions, scores, -(directions * means[owners]).sum(axis=1))
            curvatures = np.zeros((len(ranks), len(scales)))
            curvatures[owners, np.arange(len(scales))] = (1 - scales**-2) * inverse[owners] / 2
            logs = _times(curvatures, along * along, logs)
        top = logs.max()
        stage.weigh(-top - np.log(np.exp(logs - top).sum()))

    def _turned(self, scores: Value, chosen: Value) -> Value:
        """Reflects the scores so that the first runs along the chosen component's shift.

        An event then depends mostly on one coordinate, which suits strata and Sobol points.
        """
        lengths = np.array([np.linalg.norm(component.mean) for component in self.components])
        far = np.flatnonzero(lengths > _FAR)
        if len(self.coordinates) == 1 or not 0 < len(far) <= _MOST_TURNED:
            return scores
        mirrors = np.array([self.components[k].mean / lengths[k] for k in far.tolist()])
        mirrors[:, 0] += np.where(mirrors[:, 0] < 0, -1, 1)
        factors = -2 / (mirrors * mirrors).sum(axis=1)
        return _times(mirrors.T * factors, chosen[far] * _times(mirrors, scores), scores)


def _times(matrix: Floats, vector: Value, start: Value = None) -> Value:
    """``start + matrix @ vector`` for a traced vector, with no work for a matrix's zeros."""
    rows, columns = np.nonzero(matrix)
    if len(rows) > max(matrix.size / 4, 64):
        return matrix @ vector if start is None else start + matrix @ vector
    sums = [None] * len(matrix) if start is None else list(start)
    products = vector[columns] * matrix[rows, columns]
    for row, product in zip(rows.tolist(), products, strict=True):
        sums[row] = product if sums[row] is None else sums[row] + product
    return np.stack([0 * vector[0] if total is None else total for total in sums])
