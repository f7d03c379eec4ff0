"""Auto beside crude sampling at n = 10⁶, by variance times time, on models of many kinds.

The variance of crude sampling comes from Auto's own estimate where its samples saw too little.
"""

import statistics
import warnings
from functools import partial

from hard_problems import VARIED
from timing import THREADS, machine, medians, print_table

import varred as vr

N, ROUNDS = 10**6, 5


def row(name: str) -> list[str]:
    case = VARIED[name]
    results: dict[str, list[vr.Estimate]] = {"auto": [], "crude": []}

    def run(method: str, seed: int) -> None:
        results[method].append(
            vr.estimate(case.model, N, method=method, seed=seed, threads=THREADS)
        )

    seconds = medians({method: partial(run, method) for method in results}, ROUNDS)
    auto, crude = results.values()
    variance = statistics.mean(result.stderr**2 for result in auto)
    baseline = statistics.mean(result.stderr**2 for result in crude)
    if any(result.warnings for result in crude):
        baseline = statistics.mean(r.variance * r.variance_reduction for r in auto) / N
    return [
        name,
        statistics.mode(str(result.method) for result in auto),
        f"{max(abs(result.value - case.exact) / result.stderr for result in auto):.1f}",
        f"{seconds['auto'] / seconds['crude']:.2f}",
        f"{variance / baseline * seconds['auto'] / seconds['crude']:.2g}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vr.AccuracyWarning)
    print(f"{machine()}; {ROUNDS} interleaved runs of each")
    headings = ["model", "choice", "worst miss, in errors", "time over crude's", "σ²τ over crude's"]
    print_table(headings, map(row, VARIED))
