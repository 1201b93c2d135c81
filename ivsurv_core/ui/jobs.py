"""Background work on bounded pools. Nothing here calls Streamlit."""

import logging
import os
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from ivsurv_core.errors import CancelledError, IvsurvError

Outcome = TypeVar("Outcome")

# Point estimates have a pool of their own, so that they never queue behind a bootstrap.
QUICK = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "ivsurv-quick")
LONG = ThreadPoolExecutor(2, "ivsurv-long")


class Job(Generic[Outcome]):
    """Runs `work(job)`, which reports through `job.advance` and heeds `job.stop`."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[["Job[Outcome]"], Outcome]) -> None:
        self.stop, self._finished = threading.Event(), threading.Event()
        self.outcome: Outcome | None = None
        self.error: str | None = None
        self.done = self.total = 0
        self._began: float | None = None
        self._first_report = (0, 0.0)  # how many were done, and at what age
        with _lock:
            _live.add(self)
        self._future = pool.submit(self._run, work)

    def _run(self, work: Callable[["Job[Outcome]"], Outcome]) -> None:
        self._began = time.monotonic()
        try:
            if not self.stop.is_set():
                self.outcome = work(self)
        except CancelledError:
            pass
        except IvsurvError as error:
            self.error = str(error)
        except MemoryError:
            self.error = "The computer ran out of memory. Use fewer rows or covariates."
        except Exception:
            logging.getLogger(__name__).exception("A job failed")
            self.error = (
                "The computation failed, through no fault of yours. Your choices are kept. The "
                "details are in the terminal that started ivsurv."
            )
        finally:
            self._finished.set()

    def advance(self, done: int, total: int) -> None:
        if not self.done:
            self._first_report = (done, self.age)
        self.done, self.total = done, total

    def cancel(self) -> None:
        if self.is_running:
            self.stop.set()
            if self._future.cancel():
                self._finished.set()

    def wait(self, seconds: float) -> bool:
        return self._finished.wait(seconds)

    @property
    def age(self) -> float:
        """Seconds since it began."""
        return 0.0 if self._began is None else time.monotonic() - self._began

    @property
    def is_running(self) -> bool:
        return not self._finished.is_set()

    @property
    def is_queued(self) -> bool:
        return self.is_running and self._began is None

    def seconds_left(self) -> float | None:
        """At the pace since the first report, which waited for compilation or for workers."""
        done, (first, age) = self.done, self._first_report
        if done == first:
            first, age = 0, 0.0
        return (self.age - age) * (self.total - done) / (done - first) if done else None


_lock = threading.Lock()
_live: "weakref.WeakSet[Job]" = weakref.WeakSet()


def any_running() -> bool:
    with _lock:
        return any(job.is_running for job in _live)


def any_queued() -> bool:
    with _lock:
        return any(job.is_queued for job in _live)


def cancel_all() -> None:
    with _lock:
        for job in _live:
            job.cancel()
