"""What `executor=` costs on a Dask cluster of single-threaded processes on this machine.

Usage: python benches/cluster.py [n]
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from distributed import Client, LocalCluster
from models import asian
from timing import THREADS, machine, medians, print_table

import varred as vr

ROUNDS = 5

# varred sizes its tasks to be worth sending, so tiny ones come only from many tiny estimates.
TINY, TINY_ROUNDS = 2**14, 101


class Counting:
    """Passes tasks on to a client's executor, and counts them."""

    def __init__(self, client: Client) -> None:
        self.nthreads, self.executor = client.nthreads, client.get_executor(pure=False)
        self.tasks = 0

    def submit(self, function: Callable, *arguments: Any) -> Future:
        self.tasks += 1
        return self.executor.submit(function, *arguments)


def row(client: Client, n: int, rounds: int) -> list[str]:
    counting, values = Counting(client), {}

    def run(seed: int, **where: Any) -> None:
        value = vr.estimate(asian, n, method="crude", seed=seed, progress=False, **where).value
        if values.setdefault(seed, value) != value:
            sys.exit(f"the cluster and the local run disagree: {value} and {values[seed]}")

    runs = {"local": partial(run, threads=THREADS), "dask": partial(run, executor=counting)}
    local, dask = medians(runs, rounds).values()
    tasks = counting.tasks / rounds
    return [
        f"{n:,}",
        str(rounds),
        f"{local:.4g}",
        f"{dask:.4g}",
        f"{dask / local - 1:+.1%}",
        f"{tasks:.3g}",
        f"{1e3 * (dask - local) / tasks:.3g}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n", nargs="?", type=float, default=7e7, help="samples in the long run")
    n = int(parser.parse_args().n)
    print(f"{machine()}; the Asian call, crude; medians of interleaved runs")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=THREADS, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(exec, "import varred")
        headings = ["n", "runs", "local, s", "Dask, s", "overhead", "tasks", "extra ms a task"]
        print_table(headings, [row(client, TINY, TINY_ROUNDS), row(client, n, ROUNDS)])
