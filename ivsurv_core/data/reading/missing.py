"""Which cells are missing values."""

import re
from collections import Counter
from string import ascii_lowercase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ivsurv_core.data.table import ReadOptions
from ivsurv_core.notes import Note, counted, info, listed, named, quoted, warning

# Not "None", "no" or "-", which are as often levels, nor "Na" and "Nan", which are names.
MARKERS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "N/a", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "\\N"}
    | {"#N/A", "#NV", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"}
    | {f".{letter}" for letter in ascii_lowercase}
)
_NUMERIC_CODE = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")


class MissingValues:
    """Blanks out the markers and the user's codes, and counts them for a note."""

    def __init__(self, options: ReadOptions) -> None:
        self._codes = options.missing
        markers = MARKERS.union(options.missing).difference(options.not_missing) | {""}
        self._markers = pa.array(sorted(markers))
        self._numbers = {
            code: float(code.replace(",", "."))
            for code in options.missing
            if _NUMERIC_CODE.fullmatch(code)
        }
        self._counts: Counter[str] = Counter()

    def blank_text(self, cells: pa.Array) -> pa.Array:
        is_marker = pc.is_in(cells, self._markers)
        if not is_marker.true_count:
            return cells
        for entry in cells.filter(is_marker).value_counts().to_pylist():
            self._counts[entry["values"]] += entry["counts"]
        return pc.if_else(is_marker, None, cells)

    def blank_numbers(self, cells: pa.Array, values: pa.Array | None = None) -> pa.Array:
        """Blank the cells whose value (by default the cell itself) is a code: -99.0 for "-99"."""
        if not self._numbers:
            return cells
        numbers = (cells if values is None else values).to_numpy(zero_copy_only=False)
        is_code = np.zeros(len(cells), dtype=bool)
        for code, number in self._numbers.items():
            # Stata stores 99.9 in single precision unless told otherwise.
            single = number if number.is_integer() else float(np.float32(number))
            matches = (numbers == number) | (numbers == single)
            self._counts[code] += int((matches & ~is_code).sum())
            is_code |= matches
        return pc.if_else(is_code, None, cells)

    def notes(self) -> list[Note]:
        notes = []
        found = [
            f"{quoted(marker)} ({counted(count, 'cell')})"
            for marker, count in self._counts.most_common()
            if marker and count
        ]
        if found:
            notes.append(info(f"Read as missing: {listed(found)}."))
        if unused := [code for code in self._codes if code and not self._counts[code]]:
            notes.append(warning(f"No cell holds {named(unused)}, given as a code for missing."))
        return notes
