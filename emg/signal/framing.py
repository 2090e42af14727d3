"""From filtered signal to a model's frames. Unlike the preprocessor, this needs no library but NumPy and SciPy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emg.runtime.windows import Windowing
from emg.signal.features import extract
from emg.signal.placements import feature_orders

_CHUNK_VALUES = 1 << 17  # of windows at a time: bounds memory, and stays in the processor's cache


@dataclass(frozen=True)
class Framing(Windowing):
    """Windows, and any features that are computed of them. A subclass knows by how much the `steps` lower the rate."""

    full_scale: float | None = None
    steps: tuple[dict[str, Any], ...] = ()
    """The kind and options of each signal step."""
    features: tuple[str, ...] = ()
    parts: int = 1
    part_length: int = 0
    part_stride: int = 0
    """Features are computed on each of `parts` sub-windows, which have this length and stride in filtered samples."""

    @property
    def computes_features(self) -> bool:
        return bool(self.features)

    @property
    def takes_signal(self) -> bool:
        """Whether the model sees samples, not features that were computed or came ready-made."""
        return self.frame_grid.length > 1

    @property
    def signal_rate_hz(self) -> float:
        """The rate of the filtered signal."""
        return self.rate_hz / self.decimation

    @property
    def samples_per_frame(self) -> int:
        return self.stride if self.features else self.decimation

    @property
    def frame_rate_hz(self) -> float:
        return self.rate_hz / self.samples_per_frame

    def count_frames(self, samples: np.ndarray) -> np.ndarray:
        """The number of frames in recordings of these lengths."""
        return self.grid.count_windows(samples) if self.features else samples // self.decimation

    @cached_property
    def column_groups(self) -> dict[str, slice]:
        """The columns of each feature, or of each channel."""
        if not self.features:
            return {f"channel {index + 1}": slice(index, index + 1) for index in range(self.channels)}
        probe = np.random.default_rng(0).normal(size=(2, self.channels, self.part_length))
        ends = np.cumsum([0] + [v.shape[1] * self.parts for v in extract(probe, self.features, self.signal_rate_hz)])
        return {name: slice(int(a), int(b)) for name, a, b in zip(self.features, ends, ends[1:], strict=False)}

    @property
    def columns(self) -> int:
        """The number of values per frame."""
        return max(group.stop for group in self.column_groups.values())

    @cached_property
    def placement_orders(self) -> np.ndarray:
        if not self.features:
            return super().placement_orders
        orders = []
        for name, group in self.column_groups.items():
            values = feature_orders(name, self.channels, self.part_length, self.signal_rate_hz)
            orders.append(
                group.start + (values[..., None] * self.parts + np.arange(self.parts)).reshape(len(values), -1)
            )
        return np.hstack(orders)

    @property
    def input_shape(self) -> tuple[int, int]:
        """The shape of one window as a model gets it: (channels, time), or (features, parts)."""
        if self.features:
            return self.columns // self.parts, self.parts
        return self.channels, self.signal_grid.length

    def to_frames(self, filtered: np.ndarray, starts: np.ndarray) -> np.ndarray:
        if not self.features:
            return filtered
        frames = np.empty((len(starts), self.columns), np.float32)
        chunk = max(1, _CHUNK_VALUES // (self.channels * self.parts * self.part_length))
        for first in range(0, len(frames), chunk):
            part_starts = (starts[first : first + chunk, None] + np.arange(self.parts) * self.part_stride).ravel()
            parts = sliding_window_view(filtered, self.part_length, axis=0)[part_starts].astype(float)
            values = np.hstack(extract(parts / (self.full_scale or 1), self.features, self.signal_rate_hz))
            by_window = values.reshape(-1, self.parts, values.shape[1]).swapaxes(1, 2)
            frames[first : first + chunk] = by_window.reshape(-1, self.columns)
        return frames
