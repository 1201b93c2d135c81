"""A file's contents, and what was detected on the way in."""

from dataclasses import dataclass

import pandas as pd

from ivsurv_core.notes import Note

# Labels ride on `DataFrame.attrs`, so that `make_sample(table.frame, roles)` finds them.
VALUE_LABELS = "value_labels"  # {column: {number: label}}
VARIABLE_LABELS = "variable_labels"  # {column: label}


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file, with notes on how it was read."""

    frame: pd.DataFrame
    notes: tuple[Note, ...] = ()
