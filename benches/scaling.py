"""CPU time and peak memory of `estimate` at a usual size, and at ten times that, for each limit."""

import subprocess
import sys

from timing import machine, print_table

PROGRAM = """
import resource, sys, time
import numpy as np, scipy.linalg, scipy.special, varred as vr

def smooth(rng):
    return np.exp(rng.random() * rng.random())

def steps(rng):
    x = rng.random()
    for _ in range(size // 2):
        x = x * 0.99999 + 0.001
    return x

def waves(rng):
    return np.cos(np.arange(1, size + 1) * rng.random())

def controlled(rng):
    z = rng.normal(size=size)
    return dict(y=np.exp(z.mean()), z=z)

def used():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return np.array([time.process_time(), peak * (1 if sys.platform == "darwin" else 1024)])

size, before = {size}, used()
vr.estimate({arguments}, seed=1, threads=1)
print(*used() - before)
"""

# What grows, its usual size, and the arguments of `estimate`.
CASES = [
    ("draws", 10**4, "lambda rng: rng.normal(size=size).sum(), 2000, method='crude'"),
    ("operations", 10**4, "steps, 10**4, method='crude'"),
    ("outputs", 10**4, "waves, 2000, method='crude'"),
    ("strata", 10**5, "smooth, 20 * size, method=vr.Stratified(size, draws=[0])"),
    ("controls", 50, "controlled, 10**5, method='crude', controls=dict(z=0)"),
    ("replicates", 10**3, "smooth, 1024 * size, method=vr.Sobol(replicates=size)"),
    ("n", 3 * 10**7, "smooth, size, method='crude'"),
]


def measure(arguments: str, size: int) -> tuple[float, float]:
    """The seconds and the megabytes that the call adds, in a process of its own."""
    program = PROGRAM.format(arguments=arguments, size=size)
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    return seconds, peak / 1e6


def row(name: str, size: int, arguments: str) -> list[str]:
    usual, large = measure(arguments, size), measure(arguments, 10 * size)
    times, memory = f"{usual[0]:.2f} → {large[0]:.2f}", f"{usual[1]:.0f} → {large[1]:.0f}"
    return [name, f"{size:,} → {10 * size:,}", times, memory]


if __name__ == "__main__":
    print(machine().rpartition(",")[0])
    print_table(["what grows", "size", "CPU seconds", "MB"], (row(*case) for case in CASES))
