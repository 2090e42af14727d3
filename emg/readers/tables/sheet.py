"""A table file of any type, before its columns have been given roles."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emg.readers.base import LISTED_PROBLEMS, Findings


@dataclass(frozen=True)
class Event:
    """A label that a file attaches to a moment or a stretch of its signal."""

    onset_s: float
    duration_s: float
    """Zero where the file gives none."""
    label: str


@dataclass
class Metadata:
    """What a file states about its columns. Columns are given by their position, from 0."""

    emg: list[int] | None = None
    """The columns that hold EMG; None where the file does not say."""
    rates_hz: dict[int, float] = field(default_factory=dict)
    usual_rate_hz: float | None = None
    """The device's rate, for a file that states none. `--rate` may replace it."""
    units: dict[int, str] = field(default_factory=dict)
    events: dict[str, list[Event]] = field(default_factory=dict)
    """The events under each name that `--label-column` can give. The first is the default."""
    event_rate_hz: float | None = None
    """The rate at which the events' times count the samples, for a file that states no rate."""
    breaks: Sequence[int] = ()
    """The rows of the longest column before which the recorder paused, or lost samples."""
    in_order: bool = True
    """Whether the columns' order is the electrodes'. In a plain table, the numbers in their names decide."""
    notes: list[str] = field(default_factory=list)
    part: str = ""
    """What the table is called among several in one file, such as a trial."""
    fields: dict[str, str] = field(default_factory=dict)
    """The user, session or label that its place in the file gives it."""
    label_column: str | None = None
    """The column that holds the gesture, if no option says otherwise."""
    misfits: dict[str, str] = field(default_factory=dict)
    """Why each of the file's other arrays is no column, by its name."""


@dataclass(frozen=True)
class Rows:
    """A table's rows. Damaged ones keep their place, so that the gap shows."""

    values: np.ndarray
    """The columns that were asked for as numbers, shaped (rows, columns); NaN where a cell holds no finite number."""
    cells: np.ndarray
    """The columns that were asked for as text, shaped (rows, columns)."""
    places: np.ndarray
    """Each row's line or row number in the file, from 1."""
    torn: np.ndarray
    """A mask of the rows that have too few or too many cells."""


class Sheet(ABC):
    """A table file's columns, which are read on request as numbers or as text."""

    unit: str
    """What a place in the file is called."""
    names: list[str | None]
    """Each column's name, if it has one."""
    numeric: list[bool]
    length: int
    """The number of rows."""
    metadata: Metadata

    @abstractmethod
    def rows(self, numbers: list[int], texts: list[int], most: int | None = None) -> Rows:
        """Read the columns at these positions, in all rows or in the first `most`."""

    @abstractmethod
    def fault(self, row: int, columns: Sequence[int]) -> str:
        """Why a row, or one of these columns in it, cannot be read."""

    def title(self, column: int) -> str:
        name = self.names[column]
        return f"column '{name}'" if name else f"column {column + 1}"

    def report(self, damaged: np.ndarray, places: np.ndarray, columns: Sequence[int], findings: Findings) -> None:
        """Record the rows of a mask as damaged, each with its cause."""
        rows = np.flatnonzero(damaged).tolist()
        for row in rows[:LISTED_PROBLEMS]:
            findings.damaged(f"{self.unit} {places[row]}", self.fault(row, columns))
        if rows[LISTED_PROBLEMS:]:
            findings.damaged("further on", "more damage", count=len(rows) - LISTED_PROBLEMS)


def usable(values: np.ndarray) -> np.ndarray:
    """Where `values` are finite, also as the 32-bit floats that are stored."""
    return np.abs(values) <= np.finfo(np.float32).max


def narrowest_type(signal: np.ndarray) -> np.dtype:
    """For whole numbers the smallest integer type that holds them, and for anything else float32."""
    if (signal == np.round(signal)).all():
        lowest, highest = signal.min(initial=0), signal.max(initial=0)
        for kind in (np.int8, np.int16, np.int32):
            if np.iinfo(kind).min <= lowest and highest <= np.iinfo(kind).max:
                return np.dtype(kind)
    return np.dtype(np.float32)
