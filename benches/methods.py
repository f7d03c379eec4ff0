"""What each method costs for an evaluation of the bridge, as a ratio to crude sampling."""

from functools import partial

from models import bridge
from numpy.random import Generator
from timing import THREADS, machine, medians, print_table

import varred as vr

N, ROUNDS = 2**26, 9


def bridge_with_control(rng: Generator) -> dict[str, float]:
    a, b, c, d, e = rng.uniform(0, [1, 2, 3, 1, 2])
    return {"time": min(a + d, b + e, a + c + e, b + c + d), "direct": a + d}


CASES = {
    "crude": {"method": "crude"},
    "antithetic": {"method": "antithetic"},
    "one control": {"method": "crude", "model": bridge_with_control, "controls": {"direct": 1}},
    "4⁵ strata": {"method": vr.Stratified(4)},
    "one stratum": {"method": vr.Stratified(1, allocation="proportional")},
    "10⁵ strata": {"method": vr.Stratified(10, allocation="proportional")},
    "Latin hypercube": {"method": "latin_hypercube"},
    "Sobol": {"method": "sobol"},
}


def run(options: dict, seed: int) -> vr.Estimate:
    return vr.estimate(**{"model": bridge, **options}, n=N, seed=seed, threads=THREADS)


if __name__ == "__main__":
    print(f"{machine()}; n = {N:,}; medians of {ROUNDS} interleaved runs")
    seconds = medians({name: partial(run, options) for name, options in CASES.items()}, ROUNDS)
    rows = (
        [name, f"{1e9 * time / N:.2f}", f"{time / seconds['crude']:.2f}"]
        for name, time in seconds.items()
    )
    print_table(["method", "ns an evaluation", "over crude"], rows)
