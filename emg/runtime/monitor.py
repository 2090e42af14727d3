"""Saying when a stream's signal is unlike the training data's. This changes no decision."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from emg.runtime.stage import Chunk, Stage

_BLOCKS = 5  # are judged together, and a fault must show in each. So a glitch is none
_FAINTER = 10  # how many times weaker than the others a dead channel is, at least
_UNIT = "Check its unit and scale; for files, --scale multiplies the values."
_MESSAGES = {
    "weak": f"The signal is far weaker than the training data's, even at rest. {_UNIT}",
    "strong": f"The signal is far stronger than the training data's. {_UNIT}",
    "offset": "The signal is centred far from where the training data's is. Check its offset and sign.",
    "dead_channel": "Channel {} carries no signal. Check its electrode.",
}
Kind = Literal["weak", "strong", "offset", "dead_channel"]
Fault = tuple[Kind, int | None]


@dataclass(frozen=True)
class Levels:
    """The limits for one block of samples. Each pair is of the standard deviation and of the root mean square.

    The first sees through an offset, and the second suits an envelope, which can be constant at rest.
    """

    block_samples: int
    weakest: list[float]
    strongest: list[float]
    """These two are for the median over the channels."""
    dead: list[list[float]]
    """A pair for each channel. It is 0 where training showed that the channel may well be flat."""
    means: list[float]
    """The lowest and the highest median of the channels' means."""


def measures(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means (blocks, channels) and the pairs of strengths (blocks, channels, 2) of (blocks, time, channels)."""
    blocks = blocks.astype(np.float64, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        means, spreads = blocks.mean(1), blocks.std(1)
        return means, np.stack([spreads, np.hypot(means, spreads)], axis=2)


@dataclass(frozen=True)
class SignalWarning:
    """One way in which the signal is unlike the training data's."""

    kind: Kind
    """`weak`: the median channel is 4 times weaker than training's quietest signal, or 30 times if that had no rest.
    `strong`: it is 4 times stronger than the strongest, or out of range. `offset`: it is centred far from training's.
    `dead_channel`: one channel is that weak, and 10 times weaker than the median.
    """
    channel: int | None
    """The position of a dead channel, from 0."""
    start_s: float
    """How much signal the stream had taken when this began."""
    message: str


@dataclass(eq=False)
class Monitor(Stage):
    """Judges a session's raw samples, a second at a time, and logs each fault the first time that it is found."""

    levels: Levels
    rate_hz: float
    channel_names: Sequence[str] = ()

    def reset(self) -> None:
        self._buffer = np.empty((_BLOCKS * self.levels.block_samples, len(self.levels.dead)))
        self._received = 0
        self._logged: set[Fault] = set()
        self.warnings: tuple[SignalWarning, ...] = ()
        """Those that held for the second that was judged last."""

    def process(self, chunk: Chunk) -> None:
        chunk.events += self.update(chunk.samples)

    def status(self) -> dict[str, Any]:
        return {"warnings": self.warnings}

    def update(self, samples: np.ndarray) -> tuple[SignalWarning, ...]:
        """Take in samples (time, channels). Return the faults of the seconds that they complete, or else the latest."""
        size, before = len(self._buffer), self._received
        found: dict[Fault, SignalWarning] = {}
        while len(samples):
            filled = self._received % size
            taken, samples = samples[: size - filled], samples[size - filled :]
            self._buffer[filled : filled + len(taken)] = taken
            self._received += len(taken)
            if self._received % size == 0:
                faults = _faults(self._buffer.reshape(_BLOCKS, self.levels.block_samples, -1), self.levels)
                self.warnings = tuple(map(self._warning, faults))
                for each in self.warnings:
                    found.setdefault((each.kind, each.channel), each)
        return tuple(found.values()) if self._received // size > before // size else self.warnings

    def _warning(self, fault: Fault) -> SignalWarning:
        for ongoing in self.warnings:
            if (ongoing.kind, ongoing.channel) == fault:
                return ongoing
        (kind, channel), start_s = fault, (self._received - len(self._buffer)) / self.rate_hz
        message = f"{_described(fault, self.channel_names)} The decisions from {start_s:.0f} s on may be wrong."
        if fault not in self._logged:
            self._logged.add(fault)
            logging.getLogger("emg-tune").warning("Warning: %s", message)
        return SignalWarning(kind, channel, start_s, message)


def faults_of(
    recordings: Mapping[str, np.ndarray], levels: Levels, channel_names: Sequence[str]
) -> dict[str, list[str]]:
    """A message for each fault that fills a second of any of the `recordings`, with the names of those that have it."""
    size, found = _BLOCKS * levels.block_samples, defaultdict(list)
    for name, signal in recordings.items():
        seconds = signal[: len(signal) - len(signal) % size].reshape(-1, _BLOCKS, levels.block_samples, signal.shape[1])
        for fault in dict.fromkeys(fault for blocks in seconds for fault in _faults(blocks, levels)):
            found[_described(fault, channel_names)].append(name)
    return found


def _described(fault: Fault, channel_names: Sequence[str]) -> str:
    kind, channel = fault
    if channel is None:
        return _MESSAGES[kind]
    return _MESSAGES[kind].format(f"{channel + 1} ('{channel_names[channel]}')" if channel_names else channel + 1)


def _faults(blocks: np.ndarray, levels: Levels) -> Iterator[Fault]:
    """What is wrong with every one of `blocks` (blocks, time, channels)."""
    means, strengths = measures(blocks)
    usual, centre = _median(strengths), _median(means)
    faint = np.all(strengths < levels.dead, axis=0)
    dead = (faint & (strengths <= usual[:, None] / _FAINTER).all(0)).any(1)
    if (usual < levels.weakest).all(0).any():  # then only a constant channel is told from a weak one
        dead = (blocks == blocks[0, 0]).all((0, 1)) & (faint[:, 0] | (faint[:, 1] & (blocks[0, 0] == 0)))
        if dead.mean() < 0.5:
            yield "weak", None
    too_varied, too_large = np.all(usual > levels.strongest, axis=0)
    if not too_varied and ((centre < levels.means[0]) | (centre > levels.means[1])).all():
        yield "offset", None
    elif too_varied or too_large:
        yield "strong", None
    for channel in np.flatnonzero(dead).tolist():
        yield "dead_channel", channel


def _median(values: np.ndarray) -> np.ndarray:
    """The median over the channels, which are the second axis. On so few values, NumPy's takes many times as long."""
    ordered, count = np.sort(values, axis=1), values.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
