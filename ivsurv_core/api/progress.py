"""A progress bar for the bootstrap."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ivsurv_core.errors import ModelError
from ivsurv_core.inference.replication import Progress


@contextmanager
def reporting(progress: bool | Progress | None) -> Iterator[Progress | None]:
    """The function to call as replicates finish: a bar's, the user's own, or none."""
    if progress is None or progress is False:
        yield None
    elif progress is True:
        bar = _Bar()
        try:
            yield bar.advance
        finally:
            bar.close()
    elif callable(progress):
        yield progress
    else:
        raise ModelError(
            f"progress is {progress!r}. Use True for a bar, or a function of the replicates done "
            "and their total."
        )


class _Bar:
    """It appears with the first replicates, so a fit that is refused or has none shows no bar."""

    def __init__(self) -> None:
        self.shown: tqdm | None = None

    def advance(self, done: int, total: int) -> None:
        if self.shown is None:
            self.shown = tqdm(total=total, initial=done, desc="Bootstrap", unit="")
        self.shown.update(done - self.shown.n)

    def close(self) -> None:
        if self.shown is not None:
            self.shown.close()
