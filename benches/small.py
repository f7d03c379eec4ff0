"""What a small job costs: a whole crude estimate, and the import, each beside NumPy's.

Usage: python benches/small.py
"""

import statistics
import subprocess
import sys

import numpy as np
from models import bridge
from timing import THREADS, machine, medians, print_table

import varred as vr

N, ROUNDS, IMPORTS = 10**4, 501, 15


def ours(seed: int) -> tuple[float, float]:
    result = vr.estimate(bridge, N, method="crude", seed=seed, threads=THREADS)
    return result.value, result.stderr


def vectorised(seed: int) -> tuple[float, float]:
    a, b, c, d, e = np.random.default_rng(seed).random((5, N))
    b, c, e = 2 * b, 3 * c, 2 * e
    x = np.minimum(d + np.minimum(a, b + c), e + np.minimum(b, a + c))
    return x.mean(), x.std(ddof=1) / np.sqrt(N)


def import_seconds(module: str) -> float:
    """Timed inside a fresh process, so that Python's own start does not flatter the ratio."""
    code = f"from time import perf_counter as now; t = now(); import {module}; print(now() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def row(job: str, own: float, numpy: float) -> list[str]:
    return [job, f"{1e3 * own:.3g}", f"{1e3 * numpy:.3g}", f"{own / numpy:.2f}"]


if __name__ == "__main__":
    print(f"{machine()}; ms; medians of {ROUNDS} and of {IMPORTS} interleaved runs")
    jobs = medians({"varred": ours, "numpy": vectorised}, ROUNDS)
    imports = [(import_seconds("varred"), import_seconds("numpy")) for _ in range(IMPORTS)]
    rows = [
        row(f"the bridge, n = {N:,}, tracing included", jobs["varred"], jobs["numpy"]),
        row("import", *map(statistics.median, zip(*imports, strict=True))),
    ]
    print_table(["job", "varred", "NumPy", "varred over NumPy"], rows)
