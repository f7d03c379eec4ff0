"""The rotation of the normal scores that Sobol points can learn."""

import math

import cases as ex
import numpy as np
import pytest

import varred as vr
from varred._methods import choose
from varred._methods.rotation import Rotation, learn_rotation
from varred._options import Options
from varred._sampling.maps import Stage
from varred._solve import open_context, pose

ALONG = np.arange(1.0, 13) / np.linalg.norm(np.arange(1.0, 13))
ACROSS = np.r_[2, -1, np.zeros(10)] / math.sqrt(5)


def ridge(rng):
    return np.exp(ALONG @ rng.normal(size=12) / 2)


def learnt(model, budget=10**4, transforms=()):
    design = ex.quietly(pose, model, None).but(transforms=transforms)
    context = open_context(design, choose("sobol"), Options.checked(10**6, seed=1), 0)
    return learn_rotation(design, context, budget), context.spent


@pytest.mark.parametrize("rank", [1, 3, 12])
def test_the_map_is_orthogonal_and_leads_with_the_directions(rank):
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(12, rank)))[0].T
    stage = Stage()
    Rotation(list(range(12)), directions, np.ones(rank), 0)(stage)
    kernel, coordinates, _ = stage.compile()
    matrix = kernel.evaluate(coordinates, np.eye(12), normal=True)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(12), atol=1e-14)
    np.testing.assert_allclose(np.abs(directions @ matrix[:, :rank]), np.eye(rank), atol=1e-14)


@pytest.mark.parametrize("model", [ridge, ex.in_python(ridge)], ids=["compiled", "python"])
def test_a_ridge_is_found_within_the_budget(model):
    rotation, spent = learnt(model, 500)
    assert 480 < spent <= 500
    np.testing.assert_allclose(np.abs(rotation.directions), [ALONG], atol=1e-4)


def test_targets_count_alike_whatever_their_units():
    def model(rng):
        z = rng.normal(size=12)
        return {"large": 1e200 * (ALONG @ z), "small": 1e-200 * (ACROSS @ z), "constant": 3.0}

    rotation, _ = learnt(model)
    # Each variance is estimated from 256 samples, so a share has a standard error of 0.04.
    np.testing.assert_allclose(rotation.spectrum[:2], 0.5, atol=4 * 0.04)
    for direction in ALONG, ACROSS:
        assert np.linalg.norm(rotation.directions @ direction) == pytest.approx(1, abs=1e-4)


def test_it_is_learnt_for_the_integrand_that_a_map_makes():
    def shift(stage):
        z = stage.read(range(12), normal=True)
        stage.write(range(12), z + 5 * ALONG, normal=True)
        stage.weigh(-5 * (ALONG @ z) - 12.5)

    rotation, _ = learnt(lambda rng: ALONG @ rng.normal(size=12) > 5, transforms=(shift,))
    np.testing.assert_allclose(np.abs(rotation.directions[0]), ALONG, atol=1e-3)


def test_counts_keep_their_axes():
    rotation, _ = learnt(lambda rng: rng.poisson(3) + rng.normal(size=3).sum() ** 2)
    assert rotation.coordinates == [1, 2, 3]


@pytest.mark.parametrize(
    ("model", "budget"),
    [(lambda rng: rng.normal(size=3).sum() > 1, 10**4), (ex.quarter_circle, 10**4), (ridge, 50)],
    ids=["indicator", "one draw", "small budget"],
)
def test_nothing_is_spent_where_nothing_can_be_learnt(model, budget):
    assert learnt(model, budget) == (None, 0)


def test_a_model_without_slopes_is_not_rotated():
    result = vr.estimate(vr.problems.binomial_asian(), 10**5, method="rotated_sobol", seed=1)
    assert result.details["rotation_rank"] == 0
    ex.assert_near(result, 17.57575076)


def test_rotated_estimates_are_calibrated_and_sharper():
    def model(rng):
        return np.cos(ALONG @ rng.normal(size=12))

    def run(seed):
        return vr.estimate(model, 5000, method="rotated_sobol", seed=seed)

    results = ex.assert_calibrated(run, math.exp(-0.5), 100)
    assert all(result.n <= 5000 for result in results)
    plain = vr.estimate(model, 5000, method="sobol", seed=1)
    assert np.median([result.stderr for result in results]) < plain.stderr / 4
