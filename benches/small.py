"""What a small job costs: a whole crude estimate, and the start of a script, each beside NumPy's.

`import varred` loads the library only when a name is first used, so the last row is the one that a
script's user feels.

Usage: python benches/small.py
"""

import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np
from models import bridge
from timing import THREADS, machine, medians, print_table

import varred as vr

N, ROUNDS, IMPORTS = 10**4, 501, 15

STARTS = {
    "import": "import varred",
    "import, and a first automatic estimate": (
        "import models, varred; str(varred.estimate(models.bridge, rtol=1e-4, seed=1))"
    ),
}


def ours(seed: int) -> tuple[float, float]:
    result = vr.estimate(bridge, N, method="crude", seed=seed, threads=THREADS)
    return result.value, result.stderr


def vectorised(seed: int) -> tuple[float, float]:
    a, b, c, d, e = np.random.default_rng(seed).random((5, N))
    b, c, e = 2 * b, 3 * c, 2 * e
    x = np.minimum(d + np.minimum(a, b + c), e + np.minimum(b, a + c))
    return x.mean(), x.std(ddof=1) / np.sqrt(N)


def fresh_seconds(code: str) -> float:
    """Timed inside a fresh process, so that Python's own start does not flatter the ratio."""
    timed = f"from time import perf_counter as now; t = now(); {code}; print(now() - t)"
    return float(subprocess.check_output([sys.executable, "-c", timed], cwd=Path(__file__).parent))


def row(job: str, own: float, numpy: float) -> list[str]:
    return [job, f"{1e3 * own:.3g}", f"{1e3 * numpy:.3g}", f"{own / numpy:.2f}"]


if __name__ == "__main__":
    print(f"{machine()}; ms; medians of {ROUNDS} and of {IMPORTS} interleaved runs")
    jobs = medians({"varred": ours, "numpy": vectorised}, ROUNDS)
    rows = [row(f"the bridge, n = {N:,}, tracing included", jobs["varred"], jobs["numpy"])]
    for job, code in STARTS.items():
        pairs = [(fresh_seconds(code), fresh_seconds("import numpy")) for _ in range(IMPORTS)]
        rows.append(row(job, *map(statistics.median, zip(*pairs, strict=True))))
    print_table(["job", "varred", "NumPy", "varred over NumPy"], rows)
