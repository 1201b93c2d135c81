"""Frames of Arrow, polars and the like, as pandas frames."""

import pandas as pd
import pyarrow as pa

from ivsurv_core.errors import DataError


def as_pandas(frame: object) -> pd.DataFrame:
    """A pandas frame as it is, and any frame with Arrow's stream interface converted."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not hasattr(frame, "__arrow_c_stream__"):
        raise DataError(
            "make_sample takes a DataFrame of pandas or polars, or an Arrow table. For a table "
            "that was read, pass its .frame, and for a lazy frame, its .collect()."
        )
    try:
        table = pa.table(frame)
    except pa.ArrowInvalid as error:
        raise DataError("make_sample takes a frame of named columns, not one column.") from error
    columns = [
        _as_series(values.combine_chunks(), table.schema).rename(name)
        for name, values in zip(table.column_names, table.columns, strict=True)
    ]
    return pd.concat(columns, axis="columns") if columns else pd.DataFrame()


def dictionary_levels(values: pa.DictionaryArray, schema: pa.Schema) -> list[object]:
    """The levels in their declared order, or sorted where the order is only that of the rows."""
    levels = [level for level in values.dictionary.to_pylist() if level is not None]
    is_from_pandas_or_r = bool({b"pandas", b"r"} & set(schema.metadata or ()))
    return levels if values.type.ordered or is_from_pandas_or_r else sorted(levels)


def _as_series(values: pa.Array, schema: pa.Schema) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        codes = values.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        cells = pd.Series([*values.dictionary.to_pylist(), None], dtype=object).to_numpy()[codes]
        return pd.Series(pd.Categorical(cells, dictionary_levels(values, schema)))
    return values.to_pandas(date_as_object=False)
