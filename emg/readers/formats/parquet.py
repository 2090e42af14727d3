"""Parquet files."""

import numpy as np

from emg.readers.formats.libraries import check_unpacked, reading
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.sheet import Metadata


def sheet(file: File) -> ArraySheet:
    """The table, with dates and durations in seconds, and a column of lists as one column for each item."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    with reading(file, "Parquet"):
        parquet = ParquetFile(pa.BufferReader(file.read()))
        groups = [parquet.metadata.row_group(index) for index in range(parquet.metadata.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        check_unpacked(file, sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks))
        table = parquet.read(use_threads=False).flatten()
        names, columns = [], []
        for name, column in zip(table.column_names, table.columns, strict=True):
            values = (column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column).to_numpy()
            if pa.types.is_nested(column.type):
                items = np.stack(values).T
                names += [f"{name} {number}" for number in range(1, len(items) + 1)]
                columns += list(items)
            elif values.dtype.kind in "mM":
                names.append("time (s)")
                columns.append((values - values[:1]) / np.timedelta64(1, "s"))
            else:
                names.append(name)
                columns.append(np.where(column.is_null().to_numpy(), "", values) if values.dtype == object else values)
    return ArraySheet(columns, names, Metadata(in_order=False))
