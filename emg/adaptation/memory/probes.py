"""What the memory reads from the signal: the descriptors of its probes, and of the windows that it is asked about."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emg.adaptation.base import Stretch
from emg.adaptation.memory.descriptors import described_with_means
from emg.signal.input_cache import gather_windows

_CHUNK_VALUES = 1 << 16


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
    describer, is_probe, is_wanted = _Describer(length, power_floor), [], []
    for frames, starts, asked in stretches:
        probed, wanted = np.zeros((2, len(starts)), bool)
        probed[-windows_seen % probe_step :: probe_step] = wanted[asked] = True
        (needed,) = (probed | wanted).nonzero()
        describer.add(np.ascontiguousarray(frames), starts[needed], windows_seen + needed)
        is_probe.append(probed[needed])
        is_wanted.append(wanted[needed])
        windows_seen += len(starts)
    described = describer.finish()
    return Reading(described.at(np.concatenate(is_probe)), described.at(np.concatenate(is_wanted)), windows_seen)


class _Describer:
    """Describes windows in chunks that suit the processor's cache, however few or many each stretch has."""

    def __init__(self, length: int, power_floor: float) -> None:
        self._length, self._power_floor = length, power_floor
        self._done: list[Described] = []
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._pending_values = 0

    def add(self, frames: np.ndarray, starts: np.ndarray, numbers: np.ndarray) -> None:
        size = max(1, _CHUNK_VALUES // (self._length * frames.shape[1]))
        for first in range(0, max(1, len(starts)), size):
            if self._pending_values >= _CHUNK_VALUES:
                self._describe_pending()
            windows = gather_windows(frames, starts[first : first + size], self._length)
            self._pending.append((numbers[first : first + size], windows))
            self._pending_values += windows.size

    def finish(self) -> Described:
        self._describe_pending()
        return _joined(self._done)

    def _describe_pending(self) -> None:
        numbers, windows = map(np.concatenate, zip(*self._pending, strict=True))
        self._done.append(Described(numbers, *described_with_means(windows, self._power_floor)))
        self._pending, self._pending_values = [], 0


def _joined(parts: list[Described]) -> Described:
    return parts[0] if len(parts) == 1 else Described(*map(np.concatenate, zip(*parts, strict=True)))
