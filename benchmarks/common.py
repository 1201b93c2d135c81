"""What the benchmarks share: their flags, their clock and their tables."""

import argparse
import time
from collections.abc import Callable

import pandas as pd


def study_flags(description: str | None, samples: int, replicates: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=-1)
    return parser


def seconds(task: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time of several runs, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string(index=False)}", flush=True)
