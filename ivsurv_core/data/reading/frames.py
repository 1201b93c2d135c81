"""The one form that every format's columns end in: numbers, dates or text, under unique names."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.grid import trimmed
from ivsurv_core.data.reading.missing import MissingValues
from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.data.table import (
    FACTOR_LEVELS,
    TIME_UNITS,
    VALUE_LABELS,
    VARIABLE_LABELS,
    ReadOptions,
    Table,
)
from ivsurv_core.data.values import widened
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, Topic, info, named, quoted, warning

EXACT_INTEGERS = 2**53  # a float holds every whole number below this


@dataclass(frozen=True)
class StoredColumn:
    """A column from a format that stores its type."""

    name: str
    values: pa.Array | None  # None where a cell holds more than one value
    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    levels: Sequence[Any] | None = None  # of a factor, in their declared order
    unit: str | None = None  # of a duration


def unique_names(names: Sequence[str]) -> tuple[list[str], list[Note]]:
    """Tidy names, with `column 3` for an empty one and `age (2)` for a repeat."""
    tidy = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    reserved = set(tidy)
    unique: dict[str, None] = {}
    invented, repeats = [], []
    for position, name in enumerate(tidy, start=1):
        stem = candidate = name or f"column {position}"
        copy = 1
        while candidate in unique or (candidate != name and candidate in reserved):
            copy += 1
            candidate = f"{stem} ({copy})"
        unique[candidate] = None
        if not name:
            invented.append(candidate)
        elif candidate != name:
            repeats.append(candidate)
    notes = []
    if invented and any(tidy):
        notes.append(info(f"Named the columns that had no name: {named(invented)}."))
    if repeats:
        notes.append(
            warning(f"Renamed the columns that repeat a name: {named(repeats)}.", Topic.FILE)
        )
    return list(unique), notes


def to_frame(columns: Mapping[str, pa.Array]) -> pd.DataFrame:
    return pd.DataFrame({name: _to_series(values) for name, values in columns.items()}, copy=False)


def _to_series(values: pa.Array) -> pd.Series:
    if values.null_count == len(values):
        return pd.Series(np.full(len(values), np.nan))
    if pa.types.is_timestamp(values.type):
        return pd.Series(values.to_numpy(zero_copy_only=False).astype("datetime64[us]"))
    if pa.types.is_integer(values.type):
        low, high = (bound.as_py() for bound in pc.min_max(values).values())
        if not values.null_count and high < 2**63:
            return pd.Series(values.to_numpy().astype(np.int64))
        is_exact = max(-low, high) < EXACT_INTEGERS
        values = values.cast(pa.float64() if is_exact else pa.string())
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False).astype(np.float64)
        is_whole = (np.abs(numbers) < EXACT_INTEGERS).all() and (numbers == np.rint(numbers)).all()
        return pd.Series(numbers.astype(np.int64) if is_whole else numbers)
    # Equal cells share one Python string. Accents are composed, so that equal words compare equal.
    encoded = values.dictionary_encode()
    levels = [unicodedata.normalize("NFC", level) for level in encoded.dictionary.to_pylist()]
    codes = encoded.indices.fill_null(len(levels)).to_numpy()
    return pd.Series(np.array([*levels, np.nan], dtype=object)[codes], dtype=object)


def stored_table(columns: Sequence[StoredColumn], options: ReadOptions) -> Table:
    """The table of a format that stores types and labels, so that only missing codes apply."""
    names, notes = unique_names([column.name for column in columns])
    missing = MissingValues(options)
    arrays, value_labels, variable_labels, levels, units = {}, {}, {}, {}, {}
    for name, column in zip(names, columns, strict=True):
        values = None if column.values is None else _simplified(name, column.values, missing)
        if values is None:
            notes.append(
                warning(f"Left out {quoted(name)}: it is not numbers, dates or text.", Topic.FILE)
            )
            continue
        arrays[name] = values
        if column.label and column.label.strip():
            variable_labels[name] = column.label.strip()
        if labels := _tidy_labels(column.value_labels, pa.types.is_string(values.type)):
            value_labels[name] = labels
        if column.levels is not None and options.declared_types is not False:
            levels[name] = [
                unicodedata.normalize("NFC", level) if isinstance(level, str) else level
                for level in column.levels
                if level is not None
            ]
        if column.unit in DAYS_IN:
            units[name] = column.unit
            notes.append(info(f"The durations in {quoted(name)} are in {column.unit}."))
    frame = to_frame(arrays)
    if frame.empty:
        raise ReadError("The file has no rows of data.")
    limits.check_shape(*frame.shape)
    declared = {
        VALUE_LABELS: value_labels,
        VARIABLE_LABELS: variable_labels,
        FACTOR_LEVELS: levels,
        TIME_UNITS: units,
    }
    frame.attrs = {key: found for key, found in declared.items() if found}
    detected = ReadOptions(
        missing=options.missing,
        not_missing=options.not_missing,
        declared_types=True if levels else options.declared_types,
    )
    return Table(frame, (*notes, *missing.notes()), detected=detected)


def _simplified(name: str, values: pa.Array, missing: MissingValues) -> pa.Array | None:
    """A column of any Arrow type as numbers, timestamps or text, if it can be."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_boolean(kind):
        return pc.if_else(values, "TRUE", "FALSE")
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        local = pc.local_timestamp(values) if getattr(kind, "tz", None) else values
        return missing.blank_dates(name, local.cast(pa.timestamp("us"), safe=False))
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        whole = kind.scale == 0 and (pc.max(pc.abs(values)).as_py() or 0) < 2**63
        values = values.cast(pa.string())
        if whole or kind.scale:
            values = values.cast(pa.int64() if whole else pa.float64())
    if pa.types.is_integer(values.type):
        return missing.blank_numbers(name, values)
    if pa.types.is_float32(values.type):
        values = pa.array(widened(values.to_numpy(zero_copy_only=False)), from_pandas=True)
    if pa.types.is_floating(values.type):
        return missing.blank_numbers(name, values.cast(pa.float64()))
    try:
        return missing.blank_text(name, trimmed(values.cast(pa.string())))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _tidy_labels(labels: Mapping[Any, str], is_text: bool) -> dict[Any, str]:
    """Labels keyed as the column's values are. Those of Stata's `.a` to `.z` have no value left."""
    if is_text:
        return {str(value).strip(): str(label).strip() for value, label in labels.items()}
    return {
        int(value) if float(value).is_integer() else float(value): str(label).strip()
        for value, label in labels.items()
        if not isinstance(value, str | None) and not np.isnan(value)
    }
