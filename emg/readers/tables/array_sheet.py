"""A table that is already in memory, as arrays."""

from collections.abc import Sequence

import numpy as np

from emg.readers.base import Findings
from emg.readers.tables.sheet import Metadata, Rows, Sheet, usable


class ArraySheet(Sheet):
    """One array per column. They may differ in length, as signals at different rates do."""

    unit = "row"

    def __init__(
        self, columns: Sequence[np.ndarray], names: Sequence[str | None] = (), metadata: Metadata | None = None
    ) -> None:
        self._columns = list(columns)
        self.names = list(names) or [None] * len(columns)
        self.numeric = [is_numeric(column) for column in columns]
        self.length = max(map(len, columns), default=0)
        self.metadata = metadata or Metadata()

    def add(self, name: str, column: np.ndarray, numeric: bool = False) -> None:
        """Append a column. Unless it counts as `numeric`, it can hold labels or users, but is no channel."""
        self._columns.append(column)
        self.names.append(name)
        self.numeric.append(numeric)

    def rows(self, numbers: list[int], texts: list[int], most: int | None = None) -> Rows:
        count = max((len(self._columns[column][:most]) for column in numbers + texts), default=0)
        values, cells = np.full((count, len(numbers)), np.nan), np.full((count, len(texts)), "", object)
        for target, columns in ((values, numbers), (cells, texts)):
            for position, column in enumerate(columns):
                target[: len(self._columns[column]), position] = self._columns[column][:count]
        values[~usable(values)] = np.nan
        return Rows(values, cells, np.arange(1, count + 1), np.zeros(count, bool))

    def fault(self, row: int, columns: Sequence[int]) -> str:
        held = {column: np.append(self._columns[column][row : row + 1], np.nan)[0] for column in columns}
        column = next(column for column in columns if not usable(held[column]))
        return f"{self.title(column)} holds {held[column]}, not a finite number"


def intact_rows(signal: np.ndarray, findings: Findings) -> np.ndarray:
    """A mask of the rows of (time, channels) that hold finite numbers. The others are recorded as damaged."""
    intact = np.asarray(usable(signal).all(axis=1))
    ArraySheet(list(signal.T)).report(~intact, np.arange(1, len(signal) + 1), range(signal.shape[1]), findings)
    return intact


def is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
