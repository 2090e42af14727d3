"""Feeding the device: the chosen windows are gathered, normalised and augmented there, many batches at a time.

The CPU and CUDA run the same code. Nothing here waits for the device, and a worker prepares only its own shard.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emg.devices import staged, to_device
from emg.training.augment import Augmenter, Draws
from emg.training.distributed import DistributedContext
from emg.training.frames import Frames

# The values that are prepared at once: few enough to stay in a CPU's cache, and enough to keep a GPU busy.
_CPU_VALUES, _GPU_VALUES = 1 << 19, 1 << 22


class ChosenWindows(NamedTuple):
    """The windows chosen for consecutive global batches. Each field is shaped (steps, windows)."""

    starts: np.ndarray
    """The first frame of each window."""
    sessions: np.ndarray
    placements: np.ndarray
    gestures: np.ndarray
    users: np.ndarray


@dataclass(frozen=True)
class Source:
    """Frames that fill `count` places of every batch, with the shift and gain of each session (sessions, columns)."""

    frames: Frames
    count: int
    shift: np.ndarray
    gain: np.ndarray


class Batches(NamedTuple):
    """Consecutive batches, on the device."""

    inputs: Tensor
    """This worker's shard of each, shaped (steps, windows, columns, time)."""
    gestures: Tensor
    users: Tensor
    """The labels of the global batches, both shaped (steps, windows)."""


@dataclass(frozen=True)
class _Job:
    """What the CPU hands over for the device to make `Batches` of."""

    choice: ChosenWindows
    draws: Draws
    gathered: dict[int, Tensor]
    """The windows of the sources whose frames are not on the device, by the source's position."""


class Feed:
    """Turns choices of windows into batches. Each batch holds the windows of one source after those of the other.

    To align the windows, give the `orders` of their columns under each placement.
    """

    def __init__(
        self, sources: Sequence[Source], orders: np.ndarray | None, augmenter: Augmenter, context: DistributedContext
    ) -> None:
        self.sources, self.augmenter, self.context = sources, augmenter, context
        self.size = sum(source.count for source in sources)
        self._shard = context.shard_of(self.size)
        ends = np.cumsum([0, *(source.count for source in sources)]).clip(self._shard.start, self._shard.stop)
        self._places = [slice(start, stop) for start, stop in pairwise(ends)]
        first_rows = np.cumsum([0, *(len(source.shift) for source in sources[:-1])])
        self._first_rows = first_rows.repeat([source.count for source in sources])
        self._shift = self._sent(np.concatenate([source.shift for source in sources], dtype=np.float32))
        self._gain = self._sent(np.concatenate([source.gain for source in sources], dtype=np.float32))
        self._orders = None if orders is None else self._sent(orders)

    def batches(self, choices: Iterator[ChosenWindows]) -> Iterator[Batches]:
        jobs = self._split(choices)
        if not all(source.frames.on_device for source in self.sources):
            jobs = _prefetched(map(self._gathered_on_host, jobs))
        return map(self._prepared, jobs)

    def _split(self, choices: Iterator[ChosenWindows]) -> Iterator[_Job]:
        """The choices with their random numbers, in as many steps at a time as suits the device."""
        values = _CPU_VALUES if self.context.device == "cpu" else _GPU_VALUES
        steps = max(1, values * self.context.size // (self.size * self.sources[0].frames.window_values))
        for choice in choices:
            draws = self.augmenter.draw(*choice.starts.shape)
            for first in range(0, len(choice.starts), steps):
                part = slice(first, first + steps)
                own_draws = {name: each[part, self._shard] for name, each in draws.items()}
                yield _Job(ChosenWindows(*(field[part] for field in choice)), own_draws, {})

    def _gathered_on_host(self, job: _Job) -> _Job:
        gathered = {
            index: staged(source.frames.windows(torch.from_numpy(job.choice.starts[:, places])), self.context.device)
            for index, (source, places) in enumerate(zip(self.sources, self._places, strict=True))
            if not source.frames.on_device
        }
        return replace(job, gathered=gathered)

    def _prepared(self, job: _Job) -> Batches:
        device, choice = self.context.device, job.choice
        choice = choice._replace(sessions=choice.sessions + self._first_rows)
        starts, sessions, placed, gestures, users = self._sent(np.stack(choice, dtype=np.int64))
        parts = [
            to_device(job.gathered[i], device) if i in job.gathered else source.frames.windows(starts[:, places])
            for i, (source, places) in enumerate(zip(self.sources, self._places, strict=True))
        ]
        windows = parts[0].float() if len(parts) == 1 else torch.cat([part.float() for part in parts], 1)
        windows -= self._rows(self._shift, sessions)[:, :, None]
        orders = None if self._orders is None else self._rows(self._orders, placed)
        draws = {name: to_device(each, device) for name, each in job.draws.items()}
        inputs = self.augmenter.apply(windows.mT, draws, self.size, self._rows(self._gain, sessions), orders)
        return Batches(inputs, gestures, users)

    def _rows(self, table: Tensor, numbers: Tensor) -> Tensor:
        """The row of `table` for each window of this worker's shard."""
        own = numbers[:, self._shard]
        return table.index_select(0, own.flatten()).view(*own.shape, table.shape[1])

    def _sent(self, array: np.ndarray) -> Tensor:
        return to_device(torch.from_numpy(array), self.context.device)


def _prefetched(jobs: Iterator[_Job]) -> Iterator[_Job]:
    """The same `jobs`, each made in another thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, jobs, None)
        while (job := coming.result()) is not None:
            coming = pool.submit(next, jobs, None)
            yield job
