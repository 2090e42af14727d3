"""A window's descriptor: three numbers per channel, which tell both its gesture and where on the arm it lies."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from emg.runtime.placement import placements
from emg.runtime.windows import Segment, WindowSource, gather_windows

KINDS = 3
_CHUNK_VALUES = 1 << 16  # of windows at a time, so that they stay in the processor's cache
_LOG_POWER_FLOOR = 1e-3  # of a window's mean power, so that a silent electrode has a logarithm


def describe(windows: np.ndarray, power_floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The descriptors (batch, 3 · channels) of `windows` (batch, time, channels), and each channel's mean.

    They are each channel's log amplitude, then its correlation with its own next sample, which falls as its
    frequencies rise, then its correlation with the next channel. Only the first depends on the wearer's strength.
    `power_floor` is added to each power, so that a silent channel has a logarithm.
    """
    batch, length, channels = windows.shape
    ring = np.empty((batch, channels + 1, length))  # the first channel comes again after the last
    ring[:, :-1], ring[:, -1] = windows.transpose(0, 2, 1), windows[..., 0]
    means = _sum_of_products(ring, _ones(length)) / length
    ring -= means[..., None]
    centred, power = ring[:, :-1], _sum_of_products(ring, ring) / length + power_floor
    own_power = power[:, :-1]
    with_next_sample = _sum_of_products(centred[..., 1:], centred[..., :-1]) / ((length - 1) * own_power)
    with_next_channel = _sum_of_products(centred, ring[:, 1:]) / (length * np.sqrt(own_power * power[:, 1:]))
    return np.concatenate([np.log(own_power) / 2, with_next_sample, with_next_channel], axis=1), means[:, :-1]


def _sum_of_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum is over time, which is the last axis, where it is quickest."""
    return np.einsum("...t,...t->...", first, second)


_ones = cache(np.ones)


@cache
def descriptor_orders(channels: int) -> np.ndarray:
    """Per placement, the order of a descriptor's values that describes the window with its channels so placed."""
    orders = placements(channels)
    following = np.roll(orders, -1, axis=1)
    # A pair of neighbours is listed under its first channel, which a mirrored placement reaches second.
    pairs = np.where((orders + 1) % channels == following, orders, following)
    return np.hstack([orders, channels + orders, 2 * channels + pairs])


def at_usual_strength(descriptors: np.ndarray, log_strength: np.ndarray) -> np.ndarray:
    """`descriptors` as they would be for a wearer whose `log_strength` per channel were 0."""
    corrected = descriptors.copy()
    corrected[..., : log_strength.shape[-1]] -= log_strength
    return corrected


def log_power(windows: np.ndarray) -> np.ndarray:
    """The log power per window and channel, for `windows` shaped (batch, time, channels)."""
    power = windows.var(1, dtype=float)
    return np.log(power + _LOG_POWER_FLOOR * power.mean(1, keepdims=True) + 1e-30)


class DescribedWindows(NamedTuple):
    """Some of a session's windows, in order."""

    numbers: np.ndarray
    """How many of the session's windows came before each."""
    descriptors: np.ndarray
    means: np.ndarray
    """Each channel's mean."""

    def at(self, chosen: np.ndarray | slice) -> "DescribedWindows":
        return DescribedWindows(self.numbers[chosen], self.descriptors[chosen], self.means[chosen])


def describe_with_probes(
    windows: WindowSource,
    seen: int,
    probe_step: int,
    power_floor: float,
    describe: Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]] = describe,
) -> tuple[DescribedWindows, DescribedWindows, int]:
    """Every `probe_step`-th window of a session that has `seen` so many, those to be decided, and the new count."""
    needed, numbers, is_wanted = [], [], []
    for frames, starts, wanted in windows.signal():
        roles = np.zeros(len(starts), np.int8)
        roles[-seen % probe_step :: probe_step], roles[wanted] = 1, 2
        (own,) = roles.nonzero()
        needed.append(Segment(frames, starts, own))
        numbers.append(seen + own)
        is_wanted.append(roles[own] == 2)
        seen += len(starts)
    found = [describe(batch, power_floor) for batch in _batches(needed, windows.windowing.signal_grid.length)]
    described = DescribedWindows(_joined(numbers), *map(_joined, zip(*found, strict=True)))
    return described.at(described.numbers % probe_step == 0), described.at(_joined(is_wanted)), seen


def descriptors_of(windows: WindowSource, power_floor: float) -> np.ndarray:
    """The descriptors of the windows that are to be decided. Ready-made features are their own."""
    if not windows.windowing.has_signal:
        return windows.gather(slice(None))[:, 0].astype(float)
    batches = _batches(windows.signal(), windows.windowing.signal_grid.length)
    return windows.cached(
        ("descriptors", power_floor), lambda: _joined([describe(batch, power_floor)[0] for batch in batches])
    )


def log_powers_of(windows: WindowSource) -> np.ndarray:
    """The log power per channel of the windows that are to be decided."""
    batches = _batches(windows.signal(), windows.windowing.signal_grid.length)
    return windows.cached("log powers", lambda: _joined([log_power(batch) for batch in batches]))


def _batches(segments: Iterable[Segment], length: int) -> Iterator[np.ndarray]:
    """The wanted windows in at least one batch. Batches are of about one size, however few each segment has."""
    pending: list[np.ndarray] = []
    count = 0
    for frames, starts, wanted in segments:
        size = max(1, _CHUNK_VALUES // (length * frames.shape[1]))
        for first in range(0, max(1, len(wanted)), size):
            if count >= size:
                yield _joined(pending)
                pending, count = [], 0
            pending.append(gather_windows(frames, starts[wanted[first : first + size]], length))
            count += len(pending[-1])
    yield _joined(pending)


def _joined(parts: list[np.ndarray] | tuple[np.ndarray, ...]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
