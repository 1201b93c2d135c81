"""Data frames in RDS and RData files, with what their classes and attributes declare."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.clocks import DAY, SECOND, timestamps
from ivsurv_core.data.reading.frames import StoredColumn, stored_table
from ivsurv_core.data.reading.r_stream import MISSING_INTEGER, Kind, RObject, unserialise
from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, Topic, info, named, quoted, warning

_ATOMIC = (Kind.LOGICAL, Kind.INTEGER, Kind.REAL, Kind.STRINGS)
_DIFFTIME_UNITS = {"secs": "seconds", "mins": "minutes"}
_IN_SECONDS = {"Duration", "Interval", "ITime"}  # of lubridate and data.table
_SURV_COLUMNS = {
    "right": ("time", "status"),
    "mright": ("time", "status"),
    "counting": ("entry", "time", "status"),
    "mcounting": ("entry", "time", "status"),
}


def read_r(data: bytes, options: ReadOptions) -> Table:
    content = unserialise(data, options.encoding)
    frames = _data_frames(content.by_tag() if data.startswith(b"RD") else {"": content})
    if not frames:
        raise ReadError("The R file holds no data frame. Convert the data with as.data.frame().")
    names = tuple(name for name in frames if name)
    name = options.sheet if names and options.sheet is not None else next(iter(frames))
    if name not in frames:
        raise ReadError(f"There is no data frame {quoted(name)}. Choose from {named(names)}.")

    notes: list[Note] = []
    if others := [other for other in names if other != name]:
        notes.append(info(f"Read {quoted(name)}. The file also has {named(others)}."))
    table = stored_table(_columns(frames[name], notes), options)
    detected = replace(table.detected, sheet=name or None, encoding=options.encoding)
    return replace(table, notes=(*notes, *table.notes), detected=detected, sheets=names)


def _data_frames(objects: dict[str, RObject]) -> dict[str, RObject]:
    """The data frames among the objects, then those directly inside a named list or a model."""
    found = {name: item for name, item in objects.items() if _is_data_frame(item)}
    for name, item in objects.items():
        if item.kind is Kind.LIST and not _is_data_frame(item):
            for key, part in zip(_attribute(item, "names"), item.value, strict=False):
                if _is_data_frame(part):
                    found[f"{name}${key}" if name else key] = part
    return found


def _columns(frame: RObject, notes: list[Note]) -> list[StoredColumn]:
    names = _attribute(frame, "names")
    lengths = [len(item.value) for item in frame.value if _is_vector(item)]
    limits.check_shape(max(lengths, default=0), len(names))
    # foreign::read.spss keeps the labels on the frame, not on each column.
    labels = _attribute(frame, "variable.labels") or [None] * len(names)
    columns = []
    for name, item, label in zip(names, frame.value, labels + names, strict=False):
        if "Surv" in _attribute(item, "class"):
            columns += _surv_columns(name or "", item, notes)
        else:
            label = next(iter(_attribute(item, "label")), label)
            columns.append(replace(_column(name or "", item, notes), label=label and str(label)))
    return columns


def _column(name: str, item: RObject, notes: list[Note]) -> StoredColumn:
    classes = set(_attribute(item, "class"))
    if "POSIXlt" in classes:
        return StoredColumn(name, timestamps(name, _clock_seconds(item), SECOND, notes))
    if not _is_vector(item):
        return StoredColumn(name, None)
    values = _vector(item)
    if "factor" in classes:
        levels = _attribute(item, "levels")
        return StoredColumn(
            name, pa.array([None, *levels], pa.string()).take(values), levels=levels
        )
    if "integer64" in classes:  # bit64 keeps integers in the bits of doubles
        integers = item.value.view(np.int64)
        return StoredColumn(name, pa.array(integers, mask=integers == np.iinfo(np.int64).min))
    if classes & {"Date", "POSIXct"}:
        moments = timestamps(name, _floats(item), DAY if "Date" in classes else SECOND, notes)
        zone = next(iter(_attribute(item, "tzone")), None) or None
        return StoredColumn(name, moments.cast(pa.timestamp("us", zone)))
    if "difftime" in classes:
        unit = "".join(_attribute(item, "units"))
        return StoredColumn(name, values, unit=_DIFFTIME_UNITS.get(unit, unit))
    if "Period" in classes:
        return StoredColumn(name, pa.array(_period_days(item), from_pandas=True), unit="days")
    if classes & _IN_SECONDS:
        return StoredColumn(name, pa.array(_floats(item) / 86_400, from_pandas=True), unit="days")
    if "haven_labelled_spss" in classes:
        cells = values.to_numpy(zero_copy_only=False)
        is_declared = np.isin(cells, _attribute(item, "na_values"))
        if bounds := _attribute(item, "na_range"):
            is_declared |= (bounds[0] <= cells) & (cells <= bounds[1])
        values = pa.array(cells, mask=is_declared, from_pandas=True)
    words = _attribute(item.attributes["labels"], "names") if "labels" in item.attributes else []
    value_labels = dict(zip(_attribute(item, "labels"), words, strict=False))
    return StoredColumn(name, values, value_labels=value_labels)


def _surv_columns(name: str, item: RObject, notes: list[Note]) -> list[StoredColumn]:
    kind = "".join(_attribute(item, "type")) or "right"
    if kind not in _SURV_COLUMNS:
        notes.append(
            warning(
                f"Left out {quoted(name)}: it is left- or interval-censored, and the models take "
                "only right-censored times.",
                Topic.FILE,
            )
        )
        return []
    parts = _SURV_COLUMNS[kind]
    endings = dict(enumerate(["censored", *(_attribute(item, "states") or ["event"])]))
    matrix = _floats(item).reshape(len(parts), -1)
    columns = [
        StoredColumn(
            f"{name} {part}",
            pa.array(values, from_pandas=True),
            value_labels=endings if part == "status" else {},
        )
        for part, values in zip(parts, matrix, strict=True)
    ]
    notes.append(info(f"Read the Surv column {quoted(name)} as {named(c.name for c in columns)}."))
    if "entry" in parts and (matrix[0] > 0).any():
        notes.append(
            warning(
                f"Rows come under observation only at {quoted(columns[0].name)}. An analysis of "
                f"{quoted(columns[1].name)} that ignores this late entry is biased.",
                Topic.FILE,
            )
        )
    return columns


def _period_days(item: RObject) -> np.ndarray:
    """lubridate keeps only a period's seconds in the vector, and its other parts beside it."""
    days = _floats(item) / 86_400
    for part in ("minute", "hour", "day", "month", "year"):
        days = days + _floats(item.attributes[part]) * DAYS_IN[f"{part}s"]
    return days


def _clock_seconds(item: RObject) -> np.ndarray:
    """Seconds since 1970 of a POSIXlt, which is a list of the clock's and the calendar's fields."""
    second, minute, hour, day, month, year = map(_floats, item.value[:6])
    months = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return np.asarray(86_400 * days + 3600 * hour + 60 * minute + second)


def _is_data_frame(item: RObject) -> bool:
    return item.kind is Kind.LIST and "data.frame" in _attribute(item, "class")


def _is_vector(item: RObject) -> bool:
    """Whether there is one value a row, as in the one-column matrix that `scale()` gives."""
    return item.kind in _ATOMIC and all(size == 1 for size in _attribute(item, "dim")[1:])


def _attribute(item: RObject, name: str) -> list[Any]:
    value = item.attributes.get(name)
    return _vector(value).to_pylist() if value and _is_vector(value) else []


def _floats(item: RObject) -> np.ndarray:
    return np.asarray(_vector(item).to_numpy(zero_copy_only=False), dtype=float)


def _vector(item: RObject) -> pa.Array:
    if item.kind is Kind.STRINGS:
        if any(isinstance(cell, bytes) for cell in item.value):
            raise ReadError("The R file's text is in another encoding. Choose its encoding.")
        return pa.array(item.value, pa.string())
    if item.kind is Kind.REAL:
        return pa.array(item.value, mask=np.isnan(item.value))
    values = item.value != 0 if item.kind is Kind.LOGICAL else item.value
    return pa.array(values, mask=item.value == MISSING_INTEGER)
