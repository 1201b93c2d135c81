"""Data frames in RDS and RData files.

`rdata` parses the file. Its own conversion drops the labels that haven and Hmisc attach, and leaves
dates as numbers, so the columns are taken from the parsed tree. No R code is ever run.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.conversion import convert_char
from rdata.parser import RObject, RObjectType, parse_data

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.frames import StoredColumn, stored_table
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, info, named, quoted

_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}
_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(data: bytes, options: ReadOptions) -> Table:
    is_workspace = data.startswith(b"RD")
    parsed = parse_data(data, extension=".rda" if is_workspace else ".rds")
    tree = _Tree(options.encoding or parsed.extra.encoding or "utf-8")
    objects = tree.pairs(parsed.object) if is_workspace else {"": parsed.object}
    frames = tree.data_frames(objects)
    if not frames:
        raise ReadError("The R file holds no data frame. Convert the data with as.data.frame().")
    names = tuple(name for name in frames if name)
    name = options.sheet if names and options.sheet is not None else next(iter(frames))
    if name not in frames:
        raise ReadError(f"There is no data frame {quoted(name)}. Choose from {named(names)}.")

    table = stored_table(tree.columns(frames[name]), options)
    notes = [*tree.notes, *table.notes]
    if others := [other for other in names if other != name]:
        notes.insert(0, info(f"Read {quoted(name)}. The file also has {named(others)}."))
    detected = replace(table.detected, sheet=name or None, encoding=options.encoding)
    return replace(table, notes=tuple(notes), detected=detected, sheets=names)


class _Tree:
    """Reads the parsed objects of one file, whose unmarked text is in `encoding`."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding
        self.notes: list[Note] = []

    def data_frames(self, objects: dict[str, RObject]) -> dict[str, RObject]:
        """The data frames among the objects, and those directly inside a named list."""
        found = {}
        for name, item in objects.items():
            if self._is_data_frame(item):
                found[name] = item
            elif item.info.type is RObjectType.VEC:
                for key, part in zip(self._attribute(item, "names"), item.value, strict=False):
                    if self._is_data_frame(part):
                        found[f"{name}${key}" if name else key] = part
        return found

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """A pairlist, which is how R stores both a workspace and an object's attributes."""
        found = {}
        while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            found[self._text(symbol.value) or ""], node = node.value
        return found

    def columns(self, frame: RObject) -> list[StoredColumn]:
        names = self._attribute(frame, "names")
        lengths = [len(item.value) for item in frame.value if self._is_vector(item)]
        limits.check_shape(max(lengths, default=0), len(names))
        # foreign::read.spss keeps the labels on the frame, not on each column.
        labels = self._attribute(frame, "variable.labels") or [None] * len(names)
        return [
            self._column(name or "", item, label)
            for name, item, label in zip(names, frame.value, labels + names, strict=False)
        ]

    def _column(self, name: str, item: RObject, label: str | None) -> StoredColumn:
        if not self._is_vector(item):
            return StoredColumn(name, None)
        value_labels = {}
        if (codes := self.pairs(item.attributes).get("labels")) and self._is_vector(codes):
            words = self._attribute(codes, "names")
            value_labels = dict(zip(self._vector(codes).to_pylist(), words, strict=False))
        label = next(iter(self._attribute(item, "label")), label)
        return StoredColumn(name, self._values(name, item), label and str(label), value_labels)

    def _values(self, name: str, item: RObject) -> pa.Array:
        values, classes = self._vector(item), self._attribute(item, "class")
        if "factor" in classes:
            return pa.array([None, *self._attribute(item, "levels")], pa.string()).take(values)
        if "integer64" in classes:  # bit64 keeps integers in the bits of doubles
            integers = np.ma.getdata(item.value).astype(np.float64).view(np.int64)
            return pa.array(integers, mask=integers == np.iinfo(np.int64).min)
        for kind in _MICROSECONDS.keys() & classes:
            zone = next(iter(self._attribute(item, "tzone")), None) or None
            counts = values.to_numpy(zero_copy_only=False) * _MICROSECONDS[kind]
            is_known = np.isfinite(counts)
            whole = np.rint(np.where(is_known, counts, 0)).astype(np.int64)
            return pa.array(whole, pa.timestamp("us", zone), mask=~is_known)
        if "difftime" in classes:
            unit = "".join(self._attribute(item, "units"))
            self.notes.append(info(f"The durations in {quoted(name)} are in {unit}."))
        if "haven_labelled_spss" in classes:
            cells = values.to_numpy(zero_copy_only=False)
            is_declared = np.isin(cells, self._attribute(item, "na_values"))
            if bounds := self._attribute(item, "na_range"):
                is_declared |= (bounds[0] <= cells) & (cells <= bounds[1])
            return pa.array(cells, mask=is_declared, from_pandas=True)
        return values

    def _is_data_frame(self, item: RObject) -> bool:
        return item.info.type is RObjectType.VEC and "data.frame" in self._attribute(item, "class")

    def _is_vector(self, item: RObject) -> bool:
        """Whether there is one value a row, as in the one-column matrix that `scale()` gives."""
        is_atomic = item.info.type in (*_NUMERIC, RObjectType.STR)
        return is_atomic and all(size == 1 for size in self._attribute(item, "dim")[1:])

    def _attribute(self, item: RObject, name: str) -> list[Any]:
        value = self.pairs(item.attributes).get(name)
        return self._vector(value).to_pylist() if value and self._is_vector(value) else []

    def _vector(self, item: RObject) -> pa.Array:
        if item.info.type is RObjectType.STR:
            return pa.array(map(self._text, item.value), pa.string())
        values = np.ma.getdata(item.value)
        is_missing = np.ma.getmaskarray(item.value) | np.isnan(values)
        return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=is_missing)

    def _text(self, item: RObject) -> str | None:
        text = convert_char(item, default_encoding=self.encoding)
        if isinstance(text, bytes):
            raise ReadError(f"The R file's text is not {self.encoding}. Choose its encoding.")
        return text
