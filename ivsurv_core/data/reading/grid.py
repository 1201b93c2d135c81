"""Cells as they lie in a text file or a sheet, before anything is known of their meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ivsurv_core.data.reading.missing import MARKERS

MARGIN_ROWS = 100  # how far from each end titles and notes are looked for

_BLANKS = " \t\n\r\v\f\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_VALUE = re.compile(
    r"[-+−]?[$€£]?(\d{1,3}([,. \xa0\u202f'’]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?"
    r"(\s?[%$€£])?|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d[\d:.]+)?"
)


@dataclass(frozen=True)
class Grid:
    """Columns of text of one length, with "" in the empty cells."""

    columns: list[pa.Array]
    widths: np.ndarray | None = None  # text files: how many cells each row was written with
    ends_abruptly: bool = False  # text files: the last line has no line end
    stored_numbers: list[np.ndarray] | None = None  # sheets: cells that hold a number, not text
    row_numbers: np.ndarray | None = None  # sheets, whose runs of blank rows are closed up

    @cached_property
    def numbers(self) -> np.ndarray:
        """What the file calls each row, counted from 1."""
        if self.row_numbers is None:
            return np.arange(1, len(self.columns[0]) + 1)
        return self.row_numbers

    def rows(self, positions: Sequence[int] | np.ndarray) -> list[list[str]]:
        wanted = pa.array(positions, pa.int64())
        columns = [column.take(wanted).to_pylist() for column in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _BLANKS)


def filled(cells: pa.Array) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() > 0


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date, in any country's spelling."""
    return _VALUE.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return cell not in MARKERS and not is_value(cell)


def count_filled(row: list[str]) -> int:
    return len(row) - row.count("")


def value_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold mostly numbers or dates."""
    return [
        index
        for index, cells in enumerate(zip(*rows, strict=True))
        if sum(map(is_value, cells)) >= max(1, sum(map(is_word, cells)))
    ]
