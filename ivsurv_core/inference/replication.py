"""Run a seeded task many times, in parallel, with progress and cancellation."""

import threading
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

import joblib
import numpy as np

from ivsurv_core.errors import CancelledError

Outcome = TypeVar("Outcome")
Progress = Callable[[int, int], None]  # called with the number done and the total


def generator(seed: int, index: int, stream: int = 0) -> np.random.Generator:
    """The random numbers of one replicate. They depend on nothing but the arguments."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))


def replicate(
    task: Callable[[np.random.Generator], Outcome],
    count: int,
    seed: int,
    *,
    stream: int = 0,
    workers: int = -1,
    batch_size: int = 8,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> list[Outcome]:
    """`task` for each of `count` generators, in order, whatever the number of workers.

    Threads do the work, unless `joblib.parallel_config` names another backend.
    """

    def batches() -> Iterator[object]:
        for first in range(0, count, batch_size):
            if cancel is not None and cancel.is_set():
                return
            indices = range(first, min(first + batch_size, count))
            yield joblib.delayed(_run_batch)(task, indices, seed, stream)

    outcomes: list[Outcome] = []
    for batch in _in_parallel(batches(), workers):
        outcomes += batch
        if progress is not None:
            progress(len(outcomes), count)
    if cancel is not None and cancel.is_set():
        raise CancelledError(f"Cancelled after {len(outcomes):,} of {count:,} replicates.")
    return outcomes


def _in_parallel(calls: Iterator[object], workers: int) -> Iterator[Any]:
    """The outcome of each call in order, as soon as the backend can hand it over."""
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    if backend.supports_return_generator:
        yield from joblib.Parallel(
            workers, prefer="threads", return_as="generator", batch_size=1, pre_dispatch="2*n_jobs"
        )(calls)
        return
    # The multiprocessing backend returns only whole lists. Short rounds keep progress moving.
    with joblib.Parallel(workers, batch_size=1) as pool:
        while one_round := list(islice(calls, 2 * joblib.effective_n_jobs(workers))):
            yield from pool(one_round)


def _run_batch(
    task: Callable[[np.random.Generator], Outcome], indices: range, seed: int, stream: int
) -> list[Outcome]:
    return [task(generator(seed, index, stream)) for index in indices]
