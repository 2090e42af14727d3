"""What the wearer sees on standard error: each channel's level, the probabilities, and the latest events."""

import os
import sys
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from emg.runtime.live.faults import Faults

_FRAME_S, _LEVEL_S = 0.1, 0.2
_LABEL, _BAR = 16, 12
_CELL = _LABEL + _BAR + 11
_ERASE_BELOW = "\x1b[J"


class Display:
    """A panel that is drawn anew under whatever was printed last. Without `has_panel`, only events are printed."""

    def __init__(
        self, classes: Sequence[str], channel_names: Sequence[str], rate_hz: float, faults: Faults, has_panel: bool
    ) -> None:
        self._classes, self._channel_names, self._faults, self._has_panel = classes, channel_names, faults, has_panel
        self._recent, self._kept = np.zeros((0, len(channel_names))), max(2, round(_LEVEL_S * rate_hz))
        self._highest_level, self._drawn_at = 0.0, -np.inf
        self.probabilities = np.zeros(len(classes))
        self._events = deque[str](maxlen=5)

    def erase(self, _: object = None) -> bool:
        """Make room for a line of text. It serves as a logger's filter too, which lets every record through."""
        if self._has_panel:
            print(_ERASE_BELOW, end="", file=sys.stderr, flush=True)
        return True

    def say(self, text: str) -> None:
        self.erase()
        print(text, file=sys.stderr, flush=True)

    def add_event(self, text: str) -> None:
        self._events.appendleft(text)
        if not self._has_panel:
            self.say(text)

    def add_samples(self, samples: np.ndarray) -> None:
        if not self._has_panel:
            return
        self._recent = np.concatenate([self._recent, samples])[-self._kept :]
        if len(self._recent) and time.monotonic() - self._drawn_at >= _FRAME_S:
            self._drawn_at, size = time.monotonic(), os.get_terminal_size(sys.stderr.fileno())
            width, height = size.columns or 80, size.lines or 24
            lines = [line[: width - 1] for line in self._panel(max(1, width // _CELL))][: max(1, height - 2)]
            back_up = f"\x1b[{len(lines)}A"
            print(_ERASE_BELOW + "\n".join(lines), end=f"\n{back_up}", file=sys.stderr, flush=True)

    def _panel(self, per_row: int) -> list[str]:
        levels = self._recent.std(0)
        self._highest_level = max(self._highest_level, levels.max())
        shares = levels / (self._highest_level or 1)
        return [
            *_bars(self._channel_names, shares, [f"{level:.3g}" for level in levels], per_row),
            "",
            *_bars(self._classes, self.probabilities, [f"{each:.0%}" for each in self.probabilities], per_row),
            f"Warnings: {self._faults}" if self._faults.counts else "",
            *self._events,
        ]


def _bars(names: Sequence[str], shares: np.ndarray, values: list[str], per_row: int) -> list[str]:
    cells = [
        f"{name:>{_LABEL}.{_LABEL}} {'#' * round(share * _BAR):.<{_BAR}} {value}".ljust(_CELL)
        for name, share, value in zip(names, np.nan_to_num(shares), values, strict=True)
    ]
    return ["".join(cells[first : first + per_row]) for first in range(0, len(cells), per_row)]
