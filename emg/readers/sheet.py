"""A table file of any type, before its columns have been given roles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from emg.readers.base import Findings


@dataclass(frozen=True)
class Rows:
    """A table's rows. Damaged ones keep their place, so that the gap shows."""

    values: np.ndarray
    """(rows, columns asked for as numbers)."""
    cells: np.ndarray
    """(rows, columns asked for as text)."""
    places: np.ndarray
    """Each row's line or row number in the file, from 1."""
    sound: np.ndarray


class Sheet(ABC):
    unit: str
    """What a place in the file is called."""
    names: list[str | None]
    """Each column's name, if it has one."""
    numeric: list[bool]

    @abstractmethod
    def rows(self, numbers: list[int], texts: list[int], findings: Findings) -> Rows:
        """Read the columns at these positions, and report the rows that are damaged."""

    def title(self, column: int) -> str:
        name = self.names[column]
        return f"column '{name}'" if name else f"column {column + 1}"


def usable(values: np.ndarray) -> np.ndarray:
    """Where `values` are finite, also as the 32-bit floats that are stored."""
    return np.abs(values) <= np.finfo(np.float32).max
