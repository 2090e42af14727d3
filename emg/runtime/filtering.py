"""The first stages, from a stream's samples to its windows. A stored session has been through the same filters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Segment, Windowing, WindowSource, gather_windows

Transform = Callable[[np.ndarray], np.ndarray]
LAG = 32
_SEGMENT_WINDOWS = 2048  # so that a long recording needs little more memory than its samples


@dataclass(eq=False)
class OutlierReplacer(Stage):
    """Replaces each value beyond its channel's `limit` by the one `LAG` rows earlier, or at the start by 0.

    So a burst repeats the signal before it; a flat line would be learnt as the wearer's rest. In filtered signal the
    next `settling` rows are replaced too, since the filter rings.
    """

    limit: np.ndarray
    settling: int = 0

    def new_recording(self) -> None:
        self._lowest = float(self.limit.min())
        self._unsettled, self._before = 0, np.zeros((LAG, len(self.limit)))

    def process(self, chunk: Chunk) -> None:
        chunk.signal = self.replaced(chunk.signal)

    def replaced(self, rows: np.ndarray) -> np.ndarray:
        """The next `rows` (time, channels) themselves if none is wild, or else a mended copy."""
        if len(rows) and (self._unsettled or rows.max() > self._lowest or rows.min() < -self._lowest):
            rows = self._mended(rows)
        self._before = np.concatenate([self._before, rows[-LAG:]])[-LAG:]
        return rows

    def _mended(self, rows: np.ndarray) -> np.ndarray:
        wild, index = (rows > self.limit) | (rows < -self.limit), np.arange(len(rows))
        if self.settling:
            ends = np.maximum.accumulate(np.where(wild.any(1), index + 1 + self.settling, self._unsettled))
            wild, self._unsettled = wild | (index < ends)[:, None], max(0, int(ends[-1]) - len(rows))
        if not wild.any():
            return rows
        joined = np.concatenate([self._before.astype(rows.dtype), rows])
        for row in np.flatnonzero(wild.any(1)):
            joined[LAG + row, wild[row]] = joined[row, wild[row]]
        return joined[LAG:]


@dataclass(eq=False)
class Filter(Stage):
    """One signal step, such as a band-pass filter. `start` makes its transform for a recording."""

    cost_ms = 0.07

    start: Callable[[], Transform]

    def new_recording(self) -> None:
        self._transform = self.start()

    def process(self, chunk: Chunk) -> None:
        chunk.signal = self._transform(np.asarray(chunk.signal, np.float64))


@dataclass(eq=False)
class Windower(Stage):
    """Buffers the filtered signal, and gives out the windows that each chunk completes, with any `features`."""

    windowing: Windowing
    features: int = 0
    """How many are computed."""

    @property
    def cost_ms(self) -> float:
        """It includes the handling that every pipeline takes."""
        return 0.4 + 0.07 * self.features

    def new_recording(self) -> None:
        self._buffered = np.zeros((0, self.windowing.channels), np.float32)
        self._received = self._completed = self._dropped = 0
        """The samples as recorded, the windows so far, and the filtered samples that precede the buffered ones."""

    def process(self, chunk: Chunk) -> None:
        grid, seen, first = self.windowing.signal_grid, len(self._buffered), self._completed
        signal = np.concatenate([self._buffered, chunk.signal], dtype=np.float32)
        self._received += len(chunk.samples)
        self._completed = int(self.windowing.grid.count_windows(self._received))
        numbers = np.arange(first, self._completed)
        chunk.windows = LiveWindows(self.windowing, numbers, signal, grid.starts(numbers) - self._dropped, seen)
        used_up = min(len(signal), grid.starts(self._completed) - self._dropped)
        self._buffered, self._dropped = signal[used_up:], self._dropped + used_up


class LiveWindows(WindowSource):
    """The windows with these `numbers`, which begin at `starts` of `signal`. An earlier chunk has `seen` some of it."""

    def __init__(
        self, windowing: Windowing, numbers: np.ndarray, signal: np.ndarray, starts: np.ndarray, seen: int
    ) -> None:
        self.windowing, self.numbers, self._signal, self._starts = windowing, numbers, signal, starts
        self._wanted = every = np.arange(len(numbers))
        if windowing.computes_features:
            self._frames, self._frame_starts, self._seen = windowing.to_frames(signal, starts), every, 0
        else:
            self._frames, self._frame_starts, self._seen = signal, starts, seen

    def keep_only(self, chosen: np.ndarray) -> None:
        """Let only the `chosen` ones be decided, of the windows that are to be."""
        self._wanted, self.numbers = self._wanted[chosen], self.numbers[chosen]

    def recorded_frames(self) -> list[Segment]:
        return [Segment(self._frames[self._seen :], self._frame_starts - self._seen, self._wanted)]

    def recorded_signal(self) -> Iterator[Segment]:
        if len(self._starts) <= _SEGMENT_WINDOWS:
            yield Segment(self._signal, self._starts, self._wanted)
            return
        for first in range(0, len(self._starts), _SEGMENT_WINDOWS):
            starts = self._starts[first : first + _SEGMENT_WINDOWS]
            wanted = self._wanted[slice(*np.searchsorted(self._wanted, [first, first + len(starts)]))]
            signal = self._signal[starts[0] : starts[-1] + self.windowing.signal_grid.length]
            yield Segment(signal, starts - starts[0], wanted - first)

    def recorded_windows(self, chosen: np.ndarray | slice) -> np.ndarray:
        return gather_windows(self._frames, self._frame_starts[self._wanted[chosen]], self.windowing.frame_grid.length)
