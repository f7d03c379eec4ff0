"""Nanoseconds for a sample of a user's model, beside hand-tuned Numba and chunked NumPy.

Usage: python benches/throughput.py [model ...]
"""

import os

# The peers get their two threads from a pool, as varred does, and not from BLAS as well.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import models
import numpy as np
import peers_numba
import peers_numpy
from timing import THREADS, machine, medians, print_table

import varred as vr

ROUNDS = 7

# The samples in one run, and the hand-written kernel of the same model, if there is one.
CASES = {
    "bridge": (2**26, vr.problems.bridge()),
    "queue": (2**23, vr.problems.queue_delay()),
    "asian": (2**20, vr.problems.gbm_asian()),
    "basket": (2**21, None),
    "heston": (2**17, None),
    "claims": (2**23, None),
}


def ours(model: Callable, n: int, seed: int, threads: int = THREADS) -> tuple[float, float]:
    result = vr.estimate(model, n, method="crude", seed=seed, threads=threads)
    return result.value, result.stderr


def theirs(loop: Callable, n: int, seed: int) -> tuple[float, float]:
    generators = np.random.Generator(np.random.SFC64(seed)).spawn(THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        mean, square = np.sum(list(pool.map(loop, generators, [n // THREADS] * THREADS)), 0) / n
    return mean, math.sqrt((square - mean * mean) / n)


def row(name: str) -> list[str]:
    (n, kernel), model = CASES[name], getattr(models, name)
    runs = {
        "varred": partial(ours, model, n),
        "numba": partial(theirs, getattr(peers_numba, name), n),
        "numpy": partial(theirs, getattr(peers_numpy, name), n),
        "alone": partial(ours, model, n, threads=1),
    }
    if kernel is not None:
        runs["kernel"] = partial(ours, kernel, n)
    # This first round compiles, and shows that all of them compute the same mean.
    (value, error), *others = (run(ROUNDS) for run in runs.values())
    if any(abs(value - other) > 5 * math.hypot(error, spread) for other, spread in others):
        sys.exit(f"{name}: the implementations disagree: {value} and {others}")
    ns = {key: 1e9 * seconds / n for key, seconds in medians(runs, ROUNDS).items()}
    own = ns["varred"]
    return [
        name,
        f"{own:.3g}",
        *(f"{ns[peer]:.4g} ({ns[peer] / own:.1f}×)" for peer in ("numba", "numpy")),
        f"{own / ns['kernel']:.2f}" if kernel else "",
        f"{ns['alone'] / own:.2f}",
    ]


if __name__ == "__main__":
    print(f"{machine()}; ns a sample, tracing included; medians of {ROUNDS} interleaved runs")
    headings = ["model", "varred", "Numba", "NumPy", "time over kernel's", "2 threads over 1"]
    print_table(headings, map(row, sys.argv[1:] or CASES))
