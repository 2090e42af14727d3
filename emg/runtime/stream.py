"""Streaming: decisions as samples arrive."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emg.errors import InputError
from emg.runtime.advice import Advice
from emg.runtime.events import GestureEvent
from emg.runtime.monitor import SignalWarning
from emg.runtime.stage import Chunk, Stage, run, walk
from emg.runtime.stream_file import ModelDigests, read_state, save_state
from emg.runtime.windows import Windowing


@dataclass(frozen=True)
class Decisions:
    """The decisions on some windows, one entry per window."""

    samples: np.ndarray
    """How many samples of the recording had arrived when each window ended."""
    probabilities: np.ndarray
    """A column for each of the model's `classes`."""
    gestures: np.ndarray
    """Positions in the model's `classes`: the likeliest gesture, or rest where that was `rejected`."""
    rejected: np.ndarray
    warnings: tuple[SignalWarning, ...] = ()
    """Not per window: the ways in which a stream's signal was unlike the training data's meanwhile."""
    advice: Advice | None = None
    """Only for a whole recording: what a stream's `advice` would be at its end."""
    events: tuple[Any, ...] = ()
    """Not per window: a `GestureEvent` for each gesture that has ended, and whatever else the stages emitted."""
    onsets: tuple[GestureEvent, ...] = ()
    """The same gestures as soon as they are recognised, with no end yet."""

    @classmethod
    def of(cls, chunk: Chunk) -> "Decisions":
        """Those in a `chunk` that has passed all the stages."""
        length, stride = chunk.windows.windowing.grid
        warnings = tuple(each for each in chunk.events if isinstance(each, SignalWarning))
        onsets = tuple(each for each in chunk.events if _is_onset(each))
        others = tuple(each for each in chunk.events if not isinstance(each, SignalWarning) and not _is_onset(each))
        samples = chunk.windows.numbers * stride + length
        return cls(samples, chunk.probabilities, chunk.gestures, chunk.rejected, warnings, events=others, onsets=onsets)


def _is_onset(event: object) -> bool:
    return isinstance(event, GestureEvent) and event.end_s is None


class Stream:
    """A decoder's `stages` at work on one wearer's session. What they learn of the wearer is kept until `reset`."""

    def __init__(
        self, stages: Sequence[Stage], windowing: Windowing, rest: int | None, digests: ModelDigests | None = None
    ) -> None:
        self._stages, self._windowing, self._rest, self._digests = stages, windowing, rest, digests or ModelDigests()
        self._learning = [stage for stage in walk(stages) if stage.learnt]
        self._last_window: np.ndarray | None = None

    @property
    def warnings(self) -> tuple[SignalWarning, ...]:
        """The ways in which the latest second of the signal was unlike the training data's."""
        return self._status().get("warnings", ())

    @property
    def advice(self) -> Advice | None:
        """How well the wearer seems to be served. None until a few gestures were made, and for a calibrated model."""
        return self._status().get("advice")

    def _status(self) -> dict[str, Any]:
        return {name: value for stage in walk(self._stages) for name, value in stage.status().items()}

    def reset(self) -> None:
        """Forget everything: a new wearer, or the band was put on anew."""
        for stage in walk(self._stages):
            stage.reset()
        self.new_recording()

    def save(self, path: Path | str) -> None:
        """Write what has been learnt of the wearer to a file, for `restore`."""
        save_state(Path(path), self._digests, self._learning)

    def restore(self, path: Path | str) -> None:
        """Go on from what a stream of the same model saved, as that stream would have after `new_recording`."""
        states, from_earlier_release = read_state(Path(path), self._digests, self._learning)
        for stage in self._learning:
            stage.reset()
            if stage in states:
                stage.restore(states[stage])
        if from_earlier_release and any(stage.is_spoilt() for stage in self._learning):
            message = "Warning: %s: wild samples have ruined this state, so the wearer is learnt anew."
            logging.getLogger("emg-tune").warning(message, path)
            self.reset()
        self.new_recording()

    def new_recording(self) -> None:
        """Declare a gap in the signal, which no window spans. What was learnt of the wearer is kept."""
        for stage in walk(self._stages):
            stage.new_recording()
        self._last_window = None

    def push(self, samples: np.ndarray) -> Decisions:
        """Take any number of new samples, shaped (time, channels), in the units of the training data."""
        samples, channels = np.asarray(samples), self._windowing.channels
        if samples.ndim != 2 or samples.shape[1] != channels:
            raise InputError(f"samples must be shaped (time, {channels}), not {samples.shape}.")
        if not np.isfinite(samples).all():
            row = np.flatnonzero(~np.isfinite(samples).all(1))[0]
            raise InputError(f"row {row} of the samples is not finite. Drop it and call new_recording().")
        return Decisions.of(run(self._stages, Chunk(samples, signal=samples)))

    def finish(self) -> tuple[Any, ...]:
        """Declare that the signal has stopped, and get the event of a gesture that was still being held."""
        events = tuple(event for stage in walk(self._stages) for event in stage.finish())
        self.new_recording()
        return events

    def predict_proba(self, windows: np.ndarray) -> np.ndarray:
        """The probabilities of windows (batch, channels, time) in the order recorded, as LibEMG cuts them.

        A window that overlaps the one before by the model's stride continues its recording; any other starts a new
        one. A rejected window has all its probability on rest, since LibEMG takes the likeliest gesture.
        """
        windows, (length, stride) = np.asarray(windows), self._windowing.grid
        if windows.ndim == 2 and length == 1:  # ready-made features
            windows = windows[:, :, None]
        if windows.shape[1:] != (self._windowing.channels, length):
            raise InputError(
                f"windows must be shaped (batch, {self._windowing.channels}, {length}), not {windows.shape}. "
                "The model computes any features itself."
            )
        parts, pending = [], [np.zeros((0, self._windowing.channels))]
        for window in windows.swapaxes(1, 2):
            last = self._last_window
            if last is not None and stride <= length and np.array_equal(last[stride:], window[: length - stride]):
                pending.append(window[length - stride :])
            else:
                parts.append(self.push(np.concatenate(pending)))
                self.new_recording()
                pending = [window]
            self._last_window = window.copy()
        parts.append(self.push(np.concatenate(pending)))
        probabilities = np.concatenate([part.probabilities for part in parts])
        if (rejected := np.concatenate([part.rejected for part in parts])).any():
            probabilities[rejected] = np.arange(probabilities.shape[1]) == self._rest
        return probabilities

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self.predict_proba(windows).argmax(1)

    def fit(self, *_: Any) -> None:
        """Refuse to be fitted. The method exists because LibEMG requires it of a classifier."""
        raise InputError(
            "This model is trained already. Call run, not fit. To fit it to a wearer, use its calibrated()."
        )
