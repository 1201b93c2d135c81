"""Stata, SPSS and SAS files, with their variable labels and value labels."""

import io
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.frames import StoredColumn, stored_table
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import info

_READERS: dict[str, Any] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_TRANSPORT_RECORD_BYTES = 80


def read_labelled(data: bytes, options: ReadOptions, kind: str) -> Table:
    encoding = None if kind == "SPSS portable" else options.encoding
    notes = []
    try:
        frame, metadata = _read(data, kind, encoding)
    except UnicodeDecodeError:
        if encoding or kind == "SPSS portable":
            raise ReadError("The file's text cannot be read. Choose another encoding.") from None
        encoding = "cp1252"
        frame, metadata = _read(data, kind, encoding)
        notes.append(info("The file does not say its encoding, and was read as Windows-1252."))

    # Stata's default type is single precision, which pyreadstat hands over as double.
    singles = [
        name
        for name, stored in metadata.readstat_variable_types.items()
        if stored == "float" and frame[name].dtype == "float64"
    ]
    frame = frame.astype(dict.fromkeys(singles, "float32"))
    columns = [
        StoredColumn(
            name,
            pa.array(values, from_pandas=True),
            metadata.column_names_to_labels.get(name),
            metadata.variable_value_labels.get(name, {}),
        )
        for name, values in frame.items()
    ]
    table = stored_table(columns, options)
    detected = replace(table.detected, encoding=encoding)
    return replace(table, notes=(*notes, *table.notes), detected=detected)


def _read(data: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """Declared missing values, and Stata's `.a` to `.z`, come back as NaN."""
    read = _READERS[kind]
    settings = {"encoding": encoding} if encoding else {}
    _, metadata = read(io.BytesIO(data), metadataonly=True, **settings)
    promised, width = max(metadata.number_rows or 0, 0), metadata.number_columns
    limits.check_shape(promised, width)
    # Not every format states its length, so stop just past what the limits allow.
    most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(width, 1))
    frame, metadata = read(io.BytesIO(data), row_limit=0 if promised else most + 1, **settings)
    limits.check_shape(*frame.shape)
    if len(frame) < promised or (kind == "SAS transport" and len(data) % _TRANSPORT_RECORD_BYTES):
        raise ReadError("The file is cut short. Download it again, or save it again.")
    return frame, metadata
