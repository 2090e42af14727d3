"""What the memory reads from the signal: the descriptors of its probes, and of the windows that it is asked about."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emg.adaptation.base import Stretch
from emg.adaptation.memory.descriptors import KINDS, describe
from emg.signal.input_cache import gather_windows

_CHUNK_VALUES = 1 << 18


class Described(NamedTuple):
    """Some of a session's windows, in order."""

    numbers: np.ndarray
    """How many of the session's windows came before each."""
    descriptors: np.ndarray
    means: np.ndarray
    """Each channel's mean."""

    def at(self, chosen: np.ndarray | slice) -> "Described":
        return Described(self.numbers[chosen], self.descriptors[chosen], self.means[chosen])


class Reading(NamedTuple):
    """What was read from some stretches of a session."""

    probes: Described
    wanted: Described
    windows_seen: int


def read(stretches: Iterable[Stretch], windows_seen: int, probe_step: int, length: int, power_floor: float) -> Reading:
    """Describe the wanted windows and every `probe_step`-th of the session, which has had `windows_seen` before."""
    probes, wanted = [], []
    for frames, starts, asked in stretches:
        probed = np.arange(-windows_seen % probe_step, len(starts), probe_step)
        needed = np.union1d(probed, asked) if len(probed) else asked
        described = Described(windows_seen + needed, *_described(frames, starts[needed], length, power_floor))
        probes.append(described.at(np.searchsorted(needed, probed)))
        wanted.append(described.at(np.searchsorted(needed, asked)))
        windows_seen += len(starts)
    return Reading(_joined(probes), _joined(wanted), windows_seen)


def _described(frames: np.ndarray, starts: np.ndarray, length: int, floor: float) -> tuple[np.ndarray, np.ndarray]:
    frames, channels = np.ascontiguousarray(frames), frames.shape[1]
    descriptors, means = np.empty((len(starts), KINDS * channels)), np.empty((len(starts), channels))
    size = max(1, _CHUNK_VALUES // (length * channels))
    for first in range(0, len(starts), size):
        chunk = slice(first, first + size)
        windows = gather_windows(frames, starts[chunk], length)
        descriptors[chunk], means[chunk] = describe(windows, floor), np.full(length, 1 / length) @ windows
    return descriptors, means


def _joined(parts: list[Described]) -> Described:
    return parts[0] if len(parts) == 1 else Described(*map(np.concatenate, zip(*parts, strict=True)))
