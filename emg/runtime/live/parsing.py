"""From a source's lines and packets to rows of numbers. What is damaged is counted and left out."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from emg.errors import InputError
from emg.runtime.live.faults import Faults

_LONGEST_LINE = 65536


class Columns:
    """Which of a source's columns make a row: the model's `channels`, and after them any `counter`."""

    def __init__(self, channels: int, picked: Sequence[str], counter: int | None) -> None:
        self._counter = [] if counter is None else [counter - 1]
        self.count = channels + len(self._counter)
        self._picked: list[int] = []
        for part in (part for each in picked for part in each.split(",")):
            if not (bounds := re.fullmatch(r"([1-9]\d{0,3})(?:-([1-9]\d{0,3}))?", part.strip())):
                raise InputError(f"--channel {part}: must be a column's number from 1, or a range such as 2-9.")
            self._picked += range(int(bounds[1]) - 1, int(bounds[2] or bounds[1]))
        if picked and not len(self._picked) == len(set(self._picked) - set(self._counter)) == channels:
            raise InputError(f"--channel {' '.join(picked)}: must list {channels} different columns, and no --counter.")
        self.least_width = max(self.count - 1, *self._picked, *self._counter, 0) + 1

    def among(self, width: int) -> list[int]:
        """Their positions in a source of so many columns."""
        if width < self.least_width:
            raise InputError(f"has {width} column(s), and {self.least_width} are needed.")
        if width > self.count and not self._picked:
            raise InputError(f"has {width} columns, and {self.count} are needed. Pick the channels with --channel.")
        return (self._picked or [each for each in range(width) if each not in self._counter]) + self._counter


class LineParser:
    """Reads text with one sample in each line, which may arrive in any pieces."""

    def __init__(self, source: str, columns: Columns, faults: Faults) -> None:
        self._source, self._columns, self._faults = source, columns, faults
        self._unfinished, self._lines, self._widths = b"", 0, Counter[int]()

    def rows(self, content: bytes, is_whole: bool = False) -> np.ndarray:
        """The rows of the lines that `content` completes. If it `is_whole`, its last line needs no line end."""
        lines = re.split(rb"[\r\n]", self._unfinished + content)
        self._unfinished = b"" if is_whole or len(lines[-1]) > _LONGEST_LINE else lines.pop()
        rows = []
        for line in filter(None, (each.decode("utf-8-sig", "replace").rstrip() for each in lines)):
            self._lines += 1
            try:
                rows.append(self._row(line))
            except InputError as error:
                self._faults.note("damaged", f"{self._source}: line {self._lines}, {line[:60]!a}, {error}")
        return np.array(rows, float).reshape(-1, self._columns.count)

    def _row(self, line: str) -> list[float]:
        line = line.lstrip(" [(").rstrip("]),;")
        separator = next((each for each in ";\t," if each in line), None)  # so commas beside the others are decimal
        values = [each.lstrip(' "').rstrip(' ",') for each in line.split(separator)]
        positions = self._columns.among(len(values))
        try:
            row = [float(values[position].replace(",", ".")) for position in positions]
        except ValueError:
            raise InputError("holds something other than numbers.") from None
        # In a torn line, or two that ran together, the picked columns hold other values.
        self._widths[len(values)] += 1
        if len(values) != (usual := self._widths.most_common(1)[0][0]):
            raise InputError(f"has {len(values)} columns, and most lines have {usual}.")
        return row


def packet_rows(packet: bytes, value_type: str, columns: Columns) -> np.ndarray:
    """The rows of a binary packet, which holds whole samples of little-endian values, up to the last needed column."""
    dtype, width = np.dtype(value_type).newbyteorder("<"), columns.least_width
    if len(packet) % (width * dtype.itemsize):
        raise InputError(f"a packet of {len(packet)} bytes holds no whole samples of {width} {value_type} values.")
    with np.errstate(invalid="ignore"):  # noise may be a signalling NaN
        return np.frombuffer(packet, dtype).reshape(-1, width)[:, columns.among(width)].astype(float)
