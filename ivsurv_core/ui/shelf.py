"""Data that were put aside for other data, with all that was chosen and fitted on them."""

from dataclasses import dataclass

from ivsurv_core.notes import Note
from ivsurv_core.ui.dataset import Dataset
from ivsurv_core.ui.draft import Draft
from ivsurv_core.ui.run import Run

# The user's own data stay until they are closed. Demos and lessons' samples can be had again.
MOST_EXAMPLES = 12


@dataclass(frozen=True, eq=False)
class Shelved:
    dataset: Dataset
    draft: Draft
    options: Draft
    figures: Draft
    runs: dict[str, Run]
    shown: str | None  # the key of the run that was on the Results page
    messages: list[Note]

    def cancel_jobs(self) -> None:
        for run in self.runs.values():
            run.cancel()


class Shelf:
    def __init__(self) -> None:
        self.items: list[Shelved] = []  # the latest first

    @property
    def own(self) -> list[Shelved]:
        return [item for item in self.items if not item.dataset.source.is_example]

    def put(self, item: Shelved) -> None:
        self.items.insert(0, item)
        examples = [each for each in self.items if each.dataset.source.is_example]
        for oldest in examples[MOST_EXAMPLES:]:
            self.close(oldest)

    def take_same_as(self, dataset: Dataset) -> Shelved | None:
        """Remove and return the item that holds this very file, if there is one."""
        for item in self.items:
            held = item.dataset
            if (held.source.name, held.table.digest) == (dataset.source.name, dataset.table.digest):
                self.items.remove(item)
                return item
        return None

    def close(self, item: Shelved) -> None:
        item.cancel_jobs()
        self.items = [each for each in self.items if each is not item]
