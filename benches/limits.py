"""Each model's draws and transcendental functions alone, with nothing else but their sum."""

import numpy as np
from models import ASSETS, DAYS
from numpy.random import Generator


def bridge(rng: Generator) -> float:
    return rng.random(5).sum()


def queue(rng: Generator) -> float:
    return rng.standard_exponential(20).sum()


def asian(rng: Generator) -> float:
    return np.exp(rng.standard_normal(64)).sum()


def basket(rng: Generator) -> float:
    return np.exp(rng.standard_normal(ASSETS)).sum()


def heston(rng: Generator) -> float:
    total = 0.0
    for _ in range(DAYS):
        z, w = rng.standard_normal(2)
        total += np.sqrt(abs(z)) + w
    return np.exp(total / DAYS)


def claims(rng: Generator) -> float:
    return rng.poisson(4.0) + rng.gamma(2.5, 2.0) + rng.beta(2.0, 3.0)
