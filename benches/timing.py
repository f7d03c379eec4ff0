"""What the benchmarks share: interleaved timing, and the report's form."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import varred_rs

THREADS = 2


def medians(runs: Mapping[str, Callable[[int], Any]], rounds: int) -> dict[str, float]:
    """The median seconds of each `run(seed)`. They take turns, so noise falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for seed in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter()
            run(seed)
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def machine() -> str:
    """The processor, the SIMD level and the threads, for the head of a report."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {varred_rs.simd_level()}, {THREADS} threads"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a Markdown table, a row at a time as they come."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
