"""Parquet files and DataFrames."""

from typing import Any

import numpy as np

from emg.errors import InputError
from emg.readers.formats.libraries import reading
from emg.readers.formats.limits import NUMBER_BYTES, Allowance
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.headers import role_of
from emg.readers.tables.sheet import Metadata

_NAMED_ROLES = ("label", "user", "session", "rep")
_MOST_ROWS_A_TICK = 10_000  # times may be given in whole seconds


def sheet(file: File) -> ArraySheet:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    with reading(file, "Parquet"):
        content = pa.py_buffer(file.read())
        _check_unpacked_size(content, Allowance(file))
        return _arrow_sheet(ParquetFile(content).read(use_threads=False).flatten())


def frame_sheet(frame: Any) -> ArraySheet:
    """A DataFrame, as if it had been saved as Parquet."""
    import pyarrow as pa

    try:
        return _arrow_sheet(pa.table(frame.rename(columns=str)))
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"the DataFrame: its columns need distinct names, and one type each ({error}).") from None


def _arrow_sheet(table: Any) -> ArraySheet:
    """The table, with the samples' times in seconds, and a column of lists as one column for each item."""
    import pyarrow as pa

    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        values = (column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column).to_numpy()
        if pa.types.is_nested(column.type):
            items = np.stack(values).T
            names += [f"{name} {number}" for number in range(1, len(items) + 1)]
            columns += list(items)
        elif values.dtype.kind in "mM" and _is_clock(name, values):
            names.append("time (s)")
            columns.append((values - values[~np.isnat(values)][:1]) / np.timedelta64(1, "s"))
        elif values.dtype.kind in "mM":
            names.append(name)
            columns.append(_as_text(values))
        else:
            names.append(name)
            columns.append(np.where(column.is_null().to_numpy(), "", values) if values.dtype == object else values)
    return ArraySheet(columns, names, Metadata(in_order=False))


def _is_clock(name: str, times: np.ndarray) -> bool:
    """Whether a column of dates or durations times the samples, rather than naming their day or trial."""
    times = times[~np.isnat(times)]
    if role_of(name) in _NAMED_ROLES or (times == times.astype(f"{times.dtype.kind}8[D]")).all():
        return False
    return bool(np.count_nonzero(np.diff(times)) > max(2, len(times) / _MOST_ROWS_A_TICK))


def _as_text(times: np.ndarray) -> np.ndarray:
    distinct, positions = np.unique(times, return_inverse=True)
    texts = np.datetime_as_string(distinct, "auto") if times.dtype.kind == "M" else distinct.astype(str)
    return np.where(np.isnat(distinct), "", texts).astype(object)[positions]


def _check_unpacked_size(content: Any, allowance: Allowance) -> None:
    """Measure the table without building it. One stored text may stand in any number of rows."""
    from pyarrow.parquet import ParquetFile

    metadata = ParquetFile(content).metadata
    for group in range(metadata.num_row_groups):
        for index in range(metadata.num_columns):
            chunk, column = metadata.row_group(group).column(index), metadata.schema.column(index)
            count = max(chunk.num_values, metadata.row_group(group).num_rows)
            allowance.charge(max(count * max(NUMBER_BYTES, column.length or 0), chunk.total_uncompressed_size))
            if column.physical_type != "BYTE_ARRAY":
                continue
            if not any(encoding.startswith("DELTA") for encoding in chunk.encodings):
                coded = ParquetFile(content, metadata=metadata, read_dictionary=[column.path])
                allowance.charge(_text_bytes(coded.reader.read_row_group(group, [index], use_threads=False).column(0)))
            elif column.max_repetition_level:  # all its texts may be in one row, each as long as the chunk
                allowance.charge(count * chunk.total_uncompressed_size)
            else:
                rows = max(1, allowance.limit // max(1, chunk.total_uncompressed_size))
                for batch in ParquetFile(content).reader.iter_batches(rows, [group], [index], use_threads=False):
                    allowance.charge(batch.nbytes)


def _text_bytes(column: Any) -> int:
    """The size of a column that was read as a dictionary, once every row has its own text."""
    import pyarrow as pa
    from pyarrow import compute

    total = 0
    for array in column.chunks:
        while pa.types.is_nested(array.type):
            array = array.field(0) if pa.types.is_struct(array.type) else array.values
        if pa.types.is_dictionary(array.type):
            total += compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    return total
