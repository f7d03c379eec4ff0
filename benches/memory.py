"""The peak memory of a whole process that estimates the bridge, for a small and a huge n."""

import subprocess
import sys
from pathlib import Path

from timing import THREADS, print_table

PROGRAM = """
import resource, sys, models, varred
varred.estimate(models.bridge, {n}, method={method!r}, seed=1, threads={threads})
unit = 1 if sys.platform == "darwin" else 1024
print(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def megabytes(method: str, n: int) -> float:
    program = PROGRAM.format(n=n, method=method, threads=THREADS)
    output = subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parent)
    return int(output) / 1e6


def row(method: str) -> list[str]:
    small, huge = megabytes(method, 10**6), megabytes(method, 10**9)
    return [method, f"{small:.1f}", f"{huge:.1f}", f"{huge / small:.2f}"]


if __name__ == "__main__":
    print_table(
        ["method", "MB at n = 10⁶", "MB at n = 10⁹", "ratio"], map(row, ["crude", "antithetic"])
    )
