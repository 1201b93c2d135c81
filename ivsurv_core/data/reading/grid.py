"""Cells as they lie in a text file or a sheet, before anything is known of their meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MARGIN_ROWS = 100  # how far from each end titles and notes are looked for

_BLANKS = " \t\n\r\v\f\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_VALUE = re.compile(
    r"[-+−]?[$€£]?(\d{1,3}([,. \xa0\u202f'’]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?"
    r"(\s?[%$€£])?|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d[\d:.]+)?"
)


@dataclass(frozen=True)
class Grid:
    """Columns of text of one length, with "" in the empty cells. Row 0 is the file's row 1."""

    columns: list[pa.Array]
    widths: np.ndarray | None = None  # text files: how many cells each row was written with
    ends_abruptly: bool = False  # text files: the last line has no line end
    stored_numbers: list[np.ndarray] | None = None  # sheets: cells that hold a number, not text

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
