"""Where the tables of a text file begin and end. Programs put headers, comments and further tables round them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low

from emg.readers.tables.dialect import count_numbers, filled_width, parse_number, sample, split_cells

_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|na|n/a|null|none|#[a-z/0]+[!?]?|\W*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{3}|.*=$|[#%*]|(?i:hz|fs)$")
_KEY = re.compile(r"^[#%]|[=:]$|gain|rate|freq|samples|count|offset|range|scale|chan|time|hz|fs", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
_COMPARED_ROWS = 15
_FEWEST_ROWS = 5
_LONG_FOOTER_LINES = 100


@dataclass(frozen=True)
class TableSection:
    """One table, as positions among the lines."""

    start: int
    """The first line of its header."""
    first: int
    """The line after the last that is certainly part of the header."""
    stop: int


class _Lines:
    """Tells rows of samples from the lines of headers, by what most of a file's lines are like."""

    def __init__(self, lines: list[str], separator: str | None) -> None:
        self.lines, self.separator = lines, separator
        rows = [row for line in sample(lines) if count_numbers(row := split_cells(line, separator))] or [[""]]
        self._numbers = median_low(map(count_numbers, rows))
        self._words = median_low(map(_words, rows))
        self._width = median_low(map(len, rows))
        self._starts_with_number = sum(parse_number(row[0]) is not None for row in rows) * 2 > len(rows)

    def cells(self, at: int) -> list[str]:
        return split_cells(self.lines[at], self.separator)

    def is_row(self, at: int) -> bool:
        row = self.cells(at)
        numbers = count_numbers(row)
        if self.is_heading(at) or numbers < max(1, min(2, self._numbers)):
            return False
        return _words(row) <= self._words or (numbers >= self._numbers and len(row) >= self._width > 1)

    def is_heading(self, at: int) -> bool:
        """Whether a line holds words and no number, or starts with a word where rows start with a number."""
        row = self.cells(at)
        if self._starts_with_number and row and _WORD.match(row[0]) and not _MISSING.fullmatch(row[0]):
            return True
        return not count_numbers(row) and any(
            re.search(r"[^\W\d_]", cell) and not _MISSING.fullmatch(cell) for cell in row
        )

    def breaks(self, start: int) -> Iterator[range]:
        """Each run of lines from `start` on that are no rows, if it holds a heading."""
        edge = re.escape(self.separator) if self.separator else r"\s"
        holds_number = re.compile(rf'(^|{edge})[ "]*[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?[ "]*($|{edge})').search
        is_plain = _STARTS_WITH_NUMBER.match if self._starts_with_number else holds_number
        stop = start
        for at in [at for at, line in enumerate(self.lines) if not is_plain(line)]:
            if at >= stop and self.is_heading(at):
                stop = self.next_row(at)
                yield range(at, stop)

    def next_row(self, start: int) -> int:
        return next((at for at in range(start, len(self.lines)) if self.is_row(at)), len(self.lines))

    def header_end(self, run: range) -> int:
        end = max((at + 1 for at in run if self.is_heading(at)), default=run.start)
        return end - 1 if end - run.start > 1 and self._is_damaged_row(end - 1) else end

    def _is_damaged_row(self, at: int) -> bool:
        """Whether a line that starts with a word is a first row all the same, since it is right under the names."""
        row, above = self.cells(at), self.cells(at - 1)
        has_numbers = count_numbers(row) >= max(1, self._numbers - 1) and len(row) >= self._width
        return has_numbers and not count_numbers(above) and len(above) > self._width / 2 and not _KEY.search(row[0])

    def is_header(self, run: range, known: set[str]) -> bool:
        """Whether a run of lines between rows starts another table. If not, it is damage."""
        if any(self.lines[at] in known for at in run):
            return True
        before = self._usual_width(range(max(0, run.start - _COMPARED_ROWS), run.start))
        after = self._usual_width(range(run.stop, min(len(self.lines), run.stop + _COMPARED_ROWS)))
        names = max(len(set(self.cells(at)) - {""}) for at in run if self.is_heading(at))
        if before != after:
            return names > 1
        is_full = any(len(self.cells(at)) >= after and not count_numbers(self.cells(at)) for at in run)
        return self.separator is not None and is_full and names >= max(2, after if len(run) == 1 else after / 2)

    def _usual_width(self, rows: range) -> int:
        return median_low(filled_width(self.cells(row)) for row in rows)


def sections(lines: list[str], separator: str | None, first: int | None = None) -> list[TableSection]:
    """The tables among `lines`. If the `first` line of a table is given, the lines above it are its header."""
    text = _Lines(lines, separator)
    row = text.next_row(first or 0)
    if row == len(lines):
        return [TableSection(0, first or 0, len(lines))]
    found: list[TableSection] = []
    start, end = 0, text.header_end(range(first or 0, row))
    if first is not None:
        ends = (at for at in range(first, _FEWEST_ROWS, -1) if all(map(text.is_row, range(at - _FEWEST_ROWS, at))))
        start = next(ends, 0)  # an earlier table is no part of the header
    known = {lines[at] for at in range(start, end) if text.is_heading(at)}
    for run in text.breaks(row):
        if run.stop == len(lines):  # a footer or a table of something else, unless it is most of the file
            if len(run) > max(_LONG_FOOTER_LINES, run.start):
                break
            return [*found, TableSection(start, end, run.start)]
        if text.is_header(run, known):
            found.append(TableSection(start, end, run.start))
            start, end = run.start, text.header_end(run)
    return [*found, TableSection(start, end, len(lines))]


def _words(row: Sequence[str]) -> int:
    return sum(parse_number(cell) is None and not _MISSING.fullmatch(cell) for cell in row)
