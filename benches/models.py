"""The benchmarks' models, as a user of varred would write them."""

import numpy as np
from numpy.random import Generator

ASSETS, DAYS = 20, 252
BASKET_FACTOR = 0.2 * np.linalg.cholesky(0.3 + 0.7 * np.eye(ASSETS))


def bridge(rng: Generator) -> float:
    a, b, c, d, e = rng.uniform(0, [1, 2, 3, 1, 2])
    return min(a + d, b + e, a + c + e, b + c + d)


def queue(rng: Generator) -> float:
    delay = 0.0
    for _ in range(10):
        delay = max(delay + rng.exponential(1.0) - rng.exponential(1.25), 0)
    return delay


def asian(rng: Generator) -> float:
    prices = 100 * np.exp(np.cumsum(rng.normal(0.03 / 64, 0.2 / 8, 64)))
    return np.exp(-0.05) * max(prices.mean() - 100, 0)


def basket(rng: Generator) -> float:
    prices = 100 * np.exp(0.03 + BASKET_FACTOR @ rng.standard_normal(ASSETS))
    return np.exp(-0.05) * max(prices.mean() - 100, 0)


def heston(rng: Generator) -> float:
    dt, log_price, v = 1 / DAYS, 0.0, 0.04
    for _ in range(DAYS):
        z, w = rng.standard_normal(2)
        positive = max(v, 0)
        root = np.sqrt(positive * dt)
        log_price += (0.05 - 0.5 * positive) * dt + root * z
        v += 2 * dt * (0.04 - positive) + 0.3 * root * (-0.6 * z + 0.8 * w)
    return np.exp(-0.05) * max(100 * np.exp(log_price) - 100, 0)


def claims(rng: Generator) -> float:
    return max(rng.poisson(4.0) * rng.gamma(2.5, 2.0) * rng.beta(2.0, 3.0) - 5, 0)
