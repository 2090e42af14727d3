"""The rows of a CSV, TSV or other text table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emg.readers.tables.dialect import Dialect, is_remark, parse_number, separator_of, sniff, sniff_rows, split_cells
from emg.readers.tables.sheet import Metadata, Rows, Sheet, usable
from emg.text import decode, is_legacy

_LEGACY = "Text that is not Unicode was read as Windows-1252. If names look wrong, save it as UTF-8."
_FURTHER = "Some rows go on with further numbers, as of a slower sensor. Those were passed over."
_CHUNK_LINES = 2048
_HEAD_LINES = 400
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


@dataclass(frozen=True)
class Text:
    """The lines of a text file that are not blank."""

    name: str
    lines: list[str]
    places: np.ndarray
    """Each line's number in the file."""
    notes: list[str]

    @classmethod
    def of(cls, content: bytes, name: str) -> "Text":
        lines = decode(content, name).replace("−", "-").replace("\xa0", " ").split("\n")
        filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"')]
        notes = [_LEGACY] if is_legacy(content) else []
        return cls(name, [lines[index] for index in filled], np.array(filled, np.int64) + 1, notes)

    @cached_property
    def separator(self) -> str | None:
        return separator_of(self.lines)

    def cells(self, line: int) -> list[str]:
        return split_cells(self.lines[line], self.separator) if 0 <= line < len(self.lines) else []

    def find(self, regex: str, start: int = 0, most: int = _HEAD_LINES) -> int | None:
        """The first of the `most` lines from `start` that holds `regex`, in upper or lower case."""
        compiled = re.compile(regex, re.IGNORECASE)
        return next(
            (at for at, line in enumerate(self.lines[start : start + most], start) if compiled.search(line)), None
        )


class TextSheet(Sheet):
    unit = "line"

    def __init__(self, text: Text, dialect: Dialect | None = None) -> None:
        self._dialect = dialect or sniff(text.lines, text.name)
        self._lines, self._places = text.lines[self._dialect.first :], text.places[self._dialect.first :]
        self.names, self.numeric = self._dialect.names, self._dialect.numeric
        self.length = len(self._lines)
        further = [_FURTHER] if self._dialect.long_width else []
        self.metadata = Metadata(in_order=False, notes=[*self._dialect.notes, *further, *text.notes])

    @classmethod
    def from_line(cls, text: Text, first: int, names: Sequence[str], ragged: bool = False) -> "TextSheet":
        """The table whose rows begin at the line `first`, for a device whose header has been read."""
        return cls(text, replace(sniff_rows(text.lines[first:], names, ragged, text.name), first=first))

    @property
    def first_place(self) -> int:
        """The number of its first row's line."""
        return int(self._places[0]) if self.length else 0

    def stating(self, metadata: Metadata) -> "TextSheet":
        self.metadata = replace(metadata, notes=[*self.metadata.notes, *metadata.notes])
        return self

    def rows(self, numbers: list[int], texts: list[int], most: int | None = None) -> Rows:
        count, width = len(self._lines[:most]), len(self.names)
        values, cells = np.full((count, len(numbers)), np.nan), np.full((count, len(texts)), "", object)
        rows = Rows(values, cells, self._places[:count], np.zeros(count, bool))
        widths = np.zeros(count, np.int64)
        for start in range(0, count, _CHUNK_LINES):
            chunk = slice(start, min(count, start + _CHUNK_LINES))
            widths[chunk] = self._read_at_once(chunk, numbers, texts, rows) or [
                self._read_line(index, numbers, texts, rows) for index in range(chunk.start, chunk.stop)
            ]
        # Where columns may end early, a row is short only if a later one is longer.
        longest_from_here = np.maximum.accumulate(np.where(widths > width, 0, widths)[::-1])[::-1]
        needed = width - self._dialect.optional
        rows.torn[:] = widths != longest_from_here if self._dialect.ragged else (widths < needed) | (widths > width)
        values[rows.torn], cells[rows.torn] = np.nan, ""
        values[~usable(values)] = np.nan
        return rows

    def fault(self, row: int, columns: Sequence[int]) -> str:
        cells = split_cells(self._lines[row], self._dialect.separator)
        if 0 <= len(self.names) - self._width(cells) <= self._dialect.optional:
            for column in columns:
                if not usable(np.array(parse_number(cells[column], self._dialect.decimal_comma), float)):
                    cause = f"holds '{cells[column][:40]}', not a finite number" if cells[column] else "is empty"
                    return f"{self.title(column)} {cause}"
        return f"{len(cells)} values, where the other rows have {len(self.names)}"

    def _width(self, cells: Sequence[str]) -> int:
        """How many cells a row has. Blanks after the table do not count, nor do remarks in words."""
        beyond = [] if len(cells) == self._dialect.long_width else cells[len(self.names) :]
        if self.numeric[len(self.names) - self._dialect.optional - 1] and is_remark(beyond, self._dialect.separator):
            beyond = []
        runs_on = any(cell.strip() for cell in (beyond[:1] if self._dialect.ragged else beyond))
        return len(cells) if runs_on else min(len(cells), len(self.names))

    def _read_at_once(self, chunk: slice, numbers: list[int], texts: list[int], rows: Rows) -> int:
        """Read a chunk with NumPy's strict parser, which is quick. Returns its rows' width, or 0 if that fails."""
        lines, separator = self._lines[chunk], self._dialect.separator
        if self._dialect.decimal_comma and separator != ",":
            lines = _DECIMAL_COMMA.sub(".", "\n".join(lines)).split("\n")
        cells, wanted = len(split_cells(lines[0], separator)), set(numbers)
        if cells <= max(numbers + texts, default=0):
            return 0
        kinds = [(str(column), "f8" if column in wanted else "O") for column in range(cells)]
        try:
            table = np.loadtxt(lines, kinds, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        except ValueError:
            return 0
        beyond = ("".join(table[str(column)]).strip() for column in range(len(self.names), cells))
        if len(table) != len(lines) or any(beyond):
            return 0
        for target, columns in ((rows.values, numbers), (rows.cells, texts)):
            for position, column in enumerate(columns):
                target[chunk, position] = table[str(column)]
        return min(cells, len(self.names))

    def _read_line(self, index: int, numbers: list[int], texts: list[int], rows: Rows) -> int:
        """Read one row, and return its width."""
        cells = split_cells(self._lines[index], self._dialect.separator)
        padded = cells + [""] * (len(self.names) - len(cells))
        rows.values[index] = [parse_number(padded[column], self._dialect.decimal_comma) for column in numbers]
        rows.cells[index] = [padded[column] for column in texts]
        return self._width(cells)
