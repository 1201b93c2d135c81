"""Parquet files."""

import pyarrow as pa
import pyarrow.parquet

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.frames import StoredColumn, stored_table
from ivsurv_core.data.table import ReadOptions, Table


def read_parquet(data: bytes, options: ReadOptions) -> Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    metadata = file.metadata
    limits.check_shape(metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits.check_unpacked_size(sum(group.total_byte_size for group in groups))
    stored = file.read()
    columns = [
        StoredColumn(name, values.combine_chunks())
        for name, values in zip(stored.column_names, stored.columns, strict=True)
        if not name.startswith("__index_level_")  # the row numbers that pandas adds
    ]
    return stored_table(columns, options)
