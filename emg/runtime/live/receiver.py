"""Watching over a source: damaged values, gaps, stalls, a wrong rate, and falling behind."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emg.runtime.live.sources import Block, Request

# All were set by hand. Wireless bands deliver in bursts, which must not look like faults.
GAP_S = 0.25
"""A shorter loss is closed up, since starting the windows again would cost more decisions than it spoils."""
STALL_S = 1.0
BEHIND_S = 1.0
RATE_SPAN_S, RATE_TOLERANCE = 5.0, 0.1
_LARGEST = 1e15  # its square still fits in a float32


class Piece(NamedTuple):
    samples: np.ndarray
    """Unbroken signal, shaped (time, channels). It may be empty."""
    follows_gap: bool = False
    is_stall: bool = False


class Receiver:
    """Turns a source's blocks into pieces for a stream. Only a source that `can_wait` never has samples skipped."""

    def __init__(self, request: Request, can_wait: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._request, self._can_wait, self._clock = request, can_wait, clock
        self._note, self._source = request.faults.note, request.options.source
        self._last_stamp: float | None = None
        self._counting_since: float | None = None
        self._counted = 0

    def pieces(self, blocks: Iterable[Block]) -> Iterator[Piece]:
        nothing = np.zeros((0, self._request.channels))
        idle_since, busy_s, is_stalled = self._clock(), 0.0, False
        for block in blocks:
            now = self._clock()
            if len(block.rows):
                self._check_rate(len(block.rows), now)
                yield from self._unbroken(block, is_behind=busy_s > BEHIND_S)
                idle_since, busy_s, is_stalled = self._clock(), self._clock() - now, False
            elif not is_stalled and now - idle_since > STALL_S:
                self._note("stalled", f"{self._source}: no sample has come for {STALL_S:g} s. Still waiting.")
                is_stalled, self._counting_since = True, None
                yield Piece(nothing, is_stall=True)
            else:
                yield Piece(nothing)

    def _check_rate(self, samples: int, now: float) -> None:
        if self._counting_since is None:
            self._counting_since, self._counted = now, 0
            return
        self._counted += samples
        if (span_s := now - self._counting_since) >= RATE_SPAN_S:
            rate_hz, needed_hz = self._counted / span_s / self._request.options.speed, self._request.rate_hz
            if abs(rate_hz / needed_hz - 1) > RATE_TOLERANCE:
                self._note("rate", f"{self._source}: gives {rate_hz:.0f} Hz, and the model needs {needed_hz:g} Hz.")
            self._counting_since, self._counted = now, 0

    def _unbroken(self, block: Block, is_behind: bool) -> Iterator[Piece]:
        (rows, stamps), rate_hz, channels = block, self._request.rate_hz, self._request.channels
        sound = (np.abs(rows) < _LARGEST).all(1)
        for _ in range(np.count_nonzero(~sound)):
            self._note("damaged", f"{self._source}: a sample holds NaN, infinity or an absurd value.")
        samples, gaps = rows[sound, :channels] * self._request.options.scale, []
        if rows.shape[1] > channels:
            gaps = self._gaps(rows[sound, channels] / rate_hz, longest_step_s=1.5 / rate_hz)
        elif stamps is not None:
            gaps = self._gaps(stamps[sound], longest_step_s=GAP_S + 1 / rate_hz)
        skipped = max(0, len(samples) - round(BEHIND_S * rate_hz)) if is_behind and not self._can_wait else 0
        if skipped:
            lost_ms = 1000 * skipped / rate_hz
            self._note("behind", f"The model fell behind the signal, so {lost_ms:.0f} ms were skipped.")
            gaps = [0, *(gap - skipped for gap in gaps if gap > skipped)]
        for number, part in enumerate(np.split(samples[skipped:], gaps)):
            yield Piece(part, follows_gap=number > 0)

    def _gaps(self, stamps: np.ndarray, longest_step_s: float) -> list[int]:
        """The rows that follow a long loss. Short ones are only counted. A clock that goes back has wrapped around."""
        if not len(stamps):
            return []
        steps = np.diff(stamps, prepend=stamps[0] if self._last_stamp is None else self._last_stamp)
        self._last_stamp, lost_s = stamps[-1], steps - 1 / self._request.rate_hz
        for lost in lost_s[steps > longest_step_s]:
            self._note("gap", f"{self._source}: {1000 * lost:.0f} ms of signal are missing.")
        return np.flatnonzero(lost_s > GAP_S).tolist()
