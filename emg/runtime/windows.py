"""Where windows lie in a recording, and how stages get at them.

A *frame* is one time step of a model's input. For a model of the signal, it is one filtered sample. For a model of
features, it is all the features of one window. Everything after the filters works on frames, and so serves both.

Windows are always numbered and labelled by the samples as recorded, also where a filter lowers the rate.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from emg.runtime.placement import composed, placements

Result = TypeVar("Result")


def samples_in(milliseconds: float, rate_hz: float) -> int:
    """The number of samples nearest to a duration."""
    return round(milliseconds * rate_hz / 1000)


class Grid(NamedTuple):
    """The length and stride of windows, in time steps (samples or frames)."""

    length: int
    stride: int

    def count_windows(self, steps: Any) -> Any:
        """How many windows fit in a number of time steps, or in each of an array of such numbers."""
        return np.maximum(0, (steps - self.length) // self.stride + 1)


class DecimatedGrid(NamedTuple):
    """Where the windows of `grid` lie once only the last of every `factor` time steps is kept.

    Each window takes the latest `length` steps that were kept by its end. Their starts need not be evenly spaced.
    """

    grid: Grid
    factor: int = 1

    @property
    def length(self) -> int:
        return self.grid.length // self.factor

    def starts(self, numbers: Any) -> Any:
        """The first kept step of a window with this number, or of each in an array of numbers."""
        return (numbers * self.grid.stride + self.grid.length) // self.factor - self.length


@dataclass(frozen=True)
class Windowing:
    """How a recording is cut into windows of `length` samples, one every `stride`.

    A subclass may lower the rate, or compute features.
    """

    rate_hz: float
    channels: int
    length: int
    stride: int

    @property
    def decimation(self) -> int:
        """The number of recorded samples per filtered sample."""
        return 1

    @property
    def computes_features(self) -> bool:
        return False

    def to_frames(self, filtered: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The frames of some `filtered` signal, whose windows begin at `starts`."""
        return filtered

    @property
    def placement_orders(self) -> np.ndarray:
        """Per placement of a ring, the order of a frame's columns that gives the frame of the channels so placed."""
        return placements(self.channels)

    @cached_property
    def grid(self) -> Grid:
        """The windows, counted in samples."""
        return Grid(self.length, self.stride)

    @cached_property
    def signal_grid(self) -> DecimatedGrid:
        """The windows, counted in filtered samples."""
        return DecimatedGrid(self.grid, self.decimation)

    @cached_property
    def frame_grid(self) -> DecimatedGrid:
        """The windows, counted in frames."""
        return DecimatedGrid(Grid(1, 1)) if self.computes_features else self.signal_grid

    @property
    def has_signal(self) -> bool:
        """Whether the data is signal, not ready-made features."""
        return self.length > 1

    def windows_in(self, milliseconds: float) -> int:
        """The number of windows that start within a duration; at least 1."""
        return max(1, samples_in(milliseconds, self.rate_hz / self.stride))

    def step_ms(self, step: int = 1) -> float:
        """The time from one window to the `step`-th after it."""
        return 1000 * step * self.stride / self.rate_hz


class Segment(NamedTuple):
    """Some consecutive frames (time, columns), where each of their windows starts, and which are to be decided."""

    frames: np.ndarray
    starts: np.ndarray
    wanted: np.ndarray


class WindowSource(ABC):
    """The windows of a chunk: those that a stream's latest samples complete, or those of a whole stored session."""

    windowing: Windowing
    numbers: np.ndarray
    """The number in its recording of each window that is to be decided."""
    placement = 0
    """The channels are given out in the order of this placement."""
    _before_turning: "WindowSource | None" = None

    @abstractmethod
    def recorded_frames(self) -> Iterable[Segment]:
        """The model's frames, each of them once. So a window may start before its segment does."""

    @abstractmethod
    def recorded_signal(self) -> Iterable[Segment]:
        """The filtered signal, with every window whole."""

    @abstractmethod
    def recorded_windows(self, chosen: np.ndarray | slice) -> np.ndarray:
        """A copy of the frames of the `chosen` windows among those to be decided, shaped (batch, time, columns)."""

    def frames(self) -> Iterable[Segment]:
        segments = self.recorded_frames()
        return _in_order(segments, self.windowing.placement_orders[self.placement]) if self.placement else segments

    def signal(self) -> Iterable[Segment]:
        segments = self.recorded_signal()
        return _in_order(segments, placements(self.windowing.channels)[self.placement]) if self.placement else segments

    def gather(self, chosen: np.ndarray | slice) -> np.ndarray:
        windows = self.recorded_windows(chosen)
        return windows.take(self.windowing.placement_orders[self.placement], 2) if self.placement else windows

    def turned(self, placement: int) -> "WindowSource":
        """The same windows, with their channels put in the order of `placement`."""
        view = copy.copy(self)
        view.placement, view._before_turning = composed(self.placement, placement, self.windowing.channels), self
        return view

    @property
    def unturned(self) -> "WindowSource":
        return self._before_turning or self

    def cached(self, key: Hashable, compute: Callable[[], Result], interim: bool = False) -> Result:
        """What `compute` returns, which follows from these windows, the pipeline's fitted arrays and `key`.

        A stored session keeps it, since it is played after every epoch. An `interim` result, which only serves
        another, is kept while there is room.
        """
        return compute()


def _in_order(segments: Iterable[Segment], order: np.ndarray) -> Iterable[Segment]:
    return (Segment(frames.take(order, 1), starts, wanted) for frames, starts, wanted in segments)


def gather_windows(frames: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """The windows of `frames` that begin at `starts`, as float32 shaped (batch, time, columns)."""
    frames = np.ascontiguousarray(frames)
    shape = (max(0, len(frames) - length + 1), length, frames.shape[1])
    overlapping = np.ndarray(shape, frames.dtype, frames, strides=(frames.strides[0], *frames.strides))
    return overlapping[starts].astype(np.float32, copy=False)


def normalised(windows: np.ndarray, shift: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`windows` (batch, time, columns), normalised in place with one shift and gain per window."""
    windows -= shift[:, None]
    windows *= gain[:, None]
    return windows


def reordered(windows: np.ndarray, placed: np.ndarray, windowing: Windowing) -> np.ndarray:
    """`windows` (batch, time, columns), with the columns of each put in place into the order of its placement."""
    for placement in set(placed.tolist()) - {0}:
        own = placed == placement
        windows[own] = windows[own].take(windowing.placement_orders[placement], 2)
    return windows
