"""BrainFlow's files. A Cyton, Daisy, Ganglion, gForce, Callibri, Explore or FreeEEG is known by its columns' number."""

from dataclasses import dataclass

import numpy as np

from emg.readers.tables.clock import UNIX_TIME, Clock
from emg.readers.tables.counters import counts
from emg.readers.tables.sheet import Metadata
from emg.readers.tables.text_sheet import TextSheet

_INSPECTED_ROWS = 5000
_LATEST_UNIX_TIME = 1e10
_MOST_PLAIN_COLUMNS = 11  # up to this width, boards write little but their channels


@dataclass(frozen=True)
class _Board:
    columns: int
    emg: tuple[int, ...]
    rates_hz: tuple[float, ...]
    steady: tuple[int, ...] = ()
    """Columns that seldom change, by which the file differs from a plain table of that width."""


def _span(first: int, last: int) -> tuple[int, ...]:
    return tuple(range(first, last + 1))


_BOARDS = {
    "Callibri": _Board(4, (1,), (1000,)),
    "gForce Dual": _Board(5, (1, 2), (500,)),
    "Explore with 4 channels": _Board(8, _span(1, 4), (250, 500, 1000), steady=(5,)),
    "gForce Pro": _Board(11, _span(1, 8), (250, 500, 1000)),
    "Explore with 8 channels": _Board(12, _span(1, 8), (250, 500, 1000, 2000), steady=(9,)),
    "Ganglion": _Board(15, _span(1, 4), (200,), steady=_span(8, 12)),
    "Cyton": _Board(24, _span(1, 8), (250, 500, 1000, 2000)),
    "Ganglion with WiFi": _Board(25, _span(1, 4), (1600,), steady=_span(18, 21)),
    "Cyton with Daisy": _Board(32, _span(1, 16), (125, 250, 500, 1000)),
    "FreeEEG32": _Board(35, _span(1, 32), (512,)),
    "FreeEEG128": _Board(131, _span(1, 128), (256,)),
}
_SHARED_WIDTHS = (25, 32)  # other boards write as many columns, at other rates


def recognised(sheet: TextSheet) -> TextSheet:
    """`sheet`, with its channels stated if its rows hold a packet number first, and a Unix time and a marker last."""
    width = len(sheet.names)
    if width < 4 or not all(sheet.numeric) or any(name and not name.isdigit() for name in sheet.names):
        return sheet
    if not (sheet.rows([width - 2], [], 10).values > UNIX_TIME).any():
        return sheet
    values = sheet.rows(list(range(width)), [], _INSPECTED_ROWS).values
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 2 or not ((values[:, -2] > UNIX_TIME) & (values[:, -2] < _LATEST_UNIX_TIME)).all():
        return sheet
    is_steady = (np.diff(values, axis=0) != 0).mean(axis=0) < 0.5
    if not (is_steady[-1] and (counts(values[:, 0]) or np.ptp(values[:, 0]) == 0)):
        return sheet
    clock = Clock.of("", "seconds", values[:, -2])
    for name, board in _BOARDS.items():
        if board.columns == width and is_steady[list(board.steady)].all():
            rate_hz = next((rate for rate in board.rates_hz if clock and clock.agrees_with(rate)), None)
            if rate_hz or width not in _SHARED_WIDTHS:
                return _as_board(sheet, name, board, rate_hz)
    return sheet if width <= _MOST_PLAIN_COLUMNS else _as_board(sheet, None, _Board(width, (), ()), None)


def _as_board(sheet: TextSheet, name: str | None, board: _Board, rate_hz: float | None) -> TextSheet:
    sheet.names = [*[None] * (board.columns - 2), "Timestamp (s)", None]
    notes = [f"The columns are those that BrainFlow writes for a {name}, or for a board like it."] if name else []
    units = dict.fromkeys(board.emg, "uV")
    return sheet.stating(Metadata(list(board.emg), usual_rate_hz=rate_hz, units=units, notes=notes))
