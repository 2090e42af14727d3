"""Streaming: decisions as samples arrive."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emg.adaptation.base import Estimates, Passage, Stretch
from emg.config import Config
from emg.decoding.advice import Advice, Adviser
from emg.decoding.chain import Chain, Decisions
from emg.decoding.ensemble import Ensemble
from emg.decoding.monitor import Monitor, SignalWarning
from emg.decoding.pipeline import Pipeline
from emg.decoding.stream_file import ModelDigests, read_state, save_state
from emg.errors import InputError
from emg.signal.input_cache import gather_windows
from emg.signal.scaling import frame_tamer, normalised, reordered
from emg.signal.step import Transform
from emg.signal.wild import Tamer

_BLOCK = 4096  # samples at a time, so that a long recording needs no more memory than a short one
_LARGEST_INPUT = 1e9  # keeps a member's output finite where its pipeline has no fitted limit on samples


class Arriving(Passage):
    """A recording as it arrives at one pipeline. The passage is its latest block of samples."""

    def __init__(self, pipeline: Pipeline, config: Config) -> None:
        self._pipeline, preprocessor = pipeline, pipeline.preprocessor
        self._transforms: list[Transform] = [Tamer(pipeline.sample_limit), preprocessor.start_filters()]
        if not (pipeline.limit_is_fitted or preprocessor.features):
            self._transforms.append(frame_tamer(config.norm, pipeline.adaptation.scaling, preprocessor))
        self._buffered = np.zeros((0, pipeline.preprocessor.channels), np.float32)
        self._dropped = self._seen = 0
        """How many filtered samples precede the buffered ones, and how many of these were in an earlier block."""

    def take(self, samples: np.ndarray) -> None:
        for transform in self._transforms:
            samples = transform(samples)
        self._buffered = np.concatenate([self._buffered, samples], dtype=np.float32)

    def advance(self, received: int, first: int, stop: int) -> None:
        """Move on to the block that ends with sample number `received`, and completes windows `first` to `stop` - 1."""
        preprocessor, grid = self._pipeline.preprocessor, self._pipeline.preprocessor.signal_grid
        signal, wanted = self._buffered[: received // grid.factor - self._dropped], np.arange(stop - first)
        starts = grid.starts(first + wanted) - self._dropped
        self._signal = signal, starts, wanted
        if preprocessor.features:
            self._frames = preprocessor.to_frames(signal, starts), wanted, wanted
        else:
            self._frames = signal[self._seen :], starts - self._seen, wanted
        used_up = min(len(signal), grid.starts(stop) - self._dropped)
        self._buffered, self._dropped = self._buffered[used_up:], self._dropped + used_up
        self._seen = len(signal) - used_up

    def keep_only(self, wanted: np.ndarray) -> None:
        """Let only these of the block's windows be decided."""
        self._frames, self._signal = (*self._frames[:2], wanted), (*self._signal[:2], wanted)

    def frames(self) -> list[Stretch]:
        return [self._frames]

    def signal(self) -> list[Stretch]:
        return [self._signal]

    def classify(self, estimates: Estimates, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        preprocessor = self._pipeline.preprocessor
        frames, starts, _ = self._frames if preprocessor.features else self._signal
        if not len(starts):
            return np.zeros((0, self._pipeline.adaptation.classes), np.float32)
        windows = gather_windows(frames, starts[chosen], preprocessor.frame_grid.length)
        windows = normalised(windows, estimates.shift, estimates.gain)
        windows.clip(-_LARGEST_INPUT, _LARGEST_INPUT, out=windows)
        return self._pipeline.probabilities(reordered(windows, estimates.placements, preprocessor))


class Stream:
    """A model at work on one wearer's session. What it learns of the wearer is kept until `reset`."""

    def __init__(
        self, ensemble: Ensemble, config: Config, digests: ModelDigests | None = None, monitor: Monitor | None = None
    ) -> None:
        self._ensemble, self._config, self._digests = ensemble, config, digests or ModelDigests()
        self._preprocessor, self._decoders = ensemble.first.preprocessor, ensemble.decoders(config)
        self._monitor = monitor or Monitor()
        self.reset()

    @property
    def warnings(self) -> tuple[SignalWarning, ...]:
        """The ways in which the latest second of the signal was unlike the training data's."""
        return self._monitor.warnings

    @property
    def advice(self) -> Advice | None:
        """How well the wearer seems to be served. None until a few gestures were made, and for a calibrated model."""
        return None if self._ensemble.calibration else self._adviser.advice()

    def reset(self) -> None:
        """Forget everything: a new wearer, or the band was put on anew."""
        self._chain = Chain(self._ensemble, self._config)
        self._adviser = Adviser(self._ensemble.first, self._config)
        self._monitor.reset()
        self.new_recording()

    def save(self, path: Path | str) -> None:
        """Write what has been learnt of the wearer to a file, for `restore`."""
        save_state(Path(path), self._digests, self._chain.learners() | {"adviser": self._adviser})

    def restore(self, path: Path | str) -> None:
        """Go on from what a stream of the same model saved, as that stream would have after `new_recording`."""
        adviser = Adviser(self._ensemble.first, self._config)
        learners = self._chain.learners() | {"adviser": adviser}
        states, from_earlier_release = read_state(Path(path), self._digests, learners)
        self._adviser = adviser
        for name, state in states.items():
            learners[name].restore(state)
        if from_earlier_release and any(part.is_spoilt() for part in learners.values()):
            message = "Warning: %s: wild samples have ruined this state, so the wearer is learnt anew."
            logging.getLogger("emg-tune").warning(message, path)
            self.reset()
        self.new_recording()

    def new_recording(self) -> None:
        """Declare a gap in the signal, which no window spans. What was learnt of the wearer is kept."""
        self._passages = {each: Arriving(each, own) for own, pipelines in self._decoders for each in pipelines}
        self._received = self._windows = 0
        self._last_window: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> Decisions:
        """Take any number of new samples, shaped (time, channels), in the units of the training data."""
        samples, preprocessor = np.asarray(samples), self._preprocessor
        if samples.ndim != 2 or samples.shape[1] != preprocessor.channels:
            raise InputError(f"samples must be shaped (time, {preprocessor.channels}), not {samples.shape}.")
        if not np.isfinite(samples).all():
            row = np.flatnonzero(~np.isfinite(samples).all(1))[0]
            raise InputError(f"row {row} of the samples is not finite. Drop it and call new_recording().")
        for passage in self._passages.values():
            passage.take(samples)
        votes, first = [], self._windows
        for start in range(0, max(1, len(samples)), _BLOCK):
            self._received += min(_BLOCK, len(samples) - start)
            before, self._windows = self._windows, int(preprocessor.grid.count_windows(self._received))
            for passage in self._passages.values():
                passage.advance(self._received, before, self._windows)
            votes.append(self._chain.vote(self._passages, Arriving.classify))
        decisions = self._chain.decide(np.concatenate(votes), np.arange(first, self._windows))
        self._adviser.update(decisions.probabilities)
        warnings = self._monitor.update(samples)
        return replace(decisions, warnings=warnings) if warnings else decisions

    def predict_proba(self, windows: np.ndarray) -> np.ndarray:
        """The probabilities of windows (batch, channels, time) in the order recorded, as LibEMG cuts them.

        A window that overlaps the one before by the model's stride continues its recording; any other starts a new
        one. A rejected window has all its probability on rest, since LibEMG takes the likeliest gesture.
        """
        windows, (length, stride) = np.asarray(windows), self._preprocessor.grid
        if windows.ndim == 2 and length == 1:  # ready-made features
            windows = windows[:, :, None]
        if windows.shape[1:] != (self._preprocessor.channels, length):
            raise InputError(
                f"windows must be shaped (batch, {self._preprocessor.channels}, {length}), not {windows.shape}. "
                "The model computes any features itself."
            )
        parts, pending = [], [np.zeros((0, self._preprocessor.channels))]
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
            probabilities[rejected] = np.arange(probabilities.shape[1]) == self._ensemble.first.adaptation.rest
        return probabilities

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self.predict_proba(windows).argmax(1)

    def fit(self, *_: Any) -> None:
        """Refuse to be fitted. The method exists because LibEMG requires it of a classifier."""
        raise InputError(
            "This model is trained already. Call run, not fit. To fit it to a wearer, use its calibrated()."
        )
