"""Streaming: decisions as samples arrive."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emg.adaptation.alignment import Aligner, log_power, reordered
from emg.adaptation.memory import calibrated
from emg.adaptation.self_calibration import Adapter
from emg.config import Config
from emg.decoding.pipeline import Pipeline, by_decoder
from emg.decoding.rejection import Rejector
from emg.decoding.smoothing import Smoother
from emg.decoding.stream_file import read_state, save_state
from emg.errors import InputError
from emg.learner import Learner
from emg.signal.input_cache import gather_windows
from emg.signal.scaling import normalised, start_norm

_BLOCK = 4096  # samples at a time, so that a long recording needs no more memory than a short one


@dataclass(frozen=True)
class Decisions:
    """The decisions on the windows that the pushed samples completed, one entry per window."""

    samples: np.ndarray
    """How many samples of the recording had arrived when each window ended."""
    probabilities: np.ndarray
    gestures: np.ndarray
    """Positions in the model's `classes`: the likeliest gesture, or rest where that was `rejected`."""
    rejected: np.ndarray


class _Voter:
    """One pipeline's state within a stream: its filters, what adapts to the wearer, and buffered samples."""

    def __init__(self, pipeline: Pipeline, config: Config, rest: int | None) -> None:
        self.pipeline, self.config, self.rest, preprocessor = pipeline, config, rest, pipeline.preprocessor
        self.memory = pipeline.start_memory(config)
        memory_normalises = self.memory and config.norm.kind == "running" and preprocessor.takes_signal
        self.norm = None if memory_normalises else start_norm(config.norm, pipeline.scaling, preprocessor.frame_rate_hz)
        self.aligner = Aligner(pipeline.power_model, preprocessor, config.align) if pipeline.power_model else None
        self.new_recording()

    def new_recording(self) -> None:
        self.filters = self.pipeline.preprocessor.start_filters()
        self.buffered = np.zeros((0, self.pipeline.preprocessor.channels), np.float32)
        self.received = self.windows = self.dropped = 0
        """How many samples have arrived, how many windows they made, and how many filtered ones precede `buffered`."""
        self.latest_norm = np.zeros((2, 0, self.pipeline.preprocessor.columns), np.float32)

    def push(self, samples: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The probabilities and log powers of the completed windows, as one pair per block of samples."""
        filtered = self.filters(samples).astype(np.float32, copy=False)
        factor, votes = self.pipeline.preprocessor.decimation, []
        for start in range(0, len(samples), _BLOCK):
            before = self.received
            self.received += min(_BLOCK, len(samples) - start)
            kept = self.received // factor - before // factor
            votes.append(self._block(filtered[:kept]))
            filtered = filtered[kept:]
        return [vote for vote in votes if vote is not None]

    def _block(self, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        preprocessor, seen = self.pipeline.preprocessor, len(self.buffered)
        grid, signal = preprocessor.signal_grid, np.concatenate([self.buffered, fresh])
        numbers = np.arange(preprocessor.grid.count_windows(self.received) - self.windows)
        starts = grid.starts(self.windows + numbers) - self.dropped
        self.windows += len(numbers)
        used_up = min(len(signal), grid.starts(self.windows) - self.dropped)
        self.buffered, self.dropped = signal[used_up:], self.dropped + used_up
        if preprocessor.features:
            fresh_frames, ends_in_fresh = preprocessor.to_frames(signal, starts), numbers
        else:
            fresh_frames, ends_in_fresh = fresh, starts + grid.length - 1 - seen
        if self.norm:
            shift, gain = self._updated_norm(fresh_frames, ends_in_fresh)
        if not len(numbers):
            return None
        placed = None
        if self.memory:
            estimates = self.memory.update(signal, starts, numbers)
            placed = estimates.placements
            if not self.norm:
                shift, gain = estimates.shift, estimates.gain
        elif self.aligner:
            placed = self.aligner.choose(self.aligner.evidence(signal, starts, numbers))
        windows = gather_windows(signal, starts, grid.length)
        log_powers = log_power(windows)
        windows = normalised(fresh_frames[:, None] if preprocessor.features else windows, shift, gain)
        if placed is not None:
            windows = reordered(windows, placed, preprocessor)
        probabilities = self.pipeline.probabilities(windows)
        if self.memory and self.config.adapt:
            probabilities = calibrated(probabilities, estimates.log_likelihoods, self.config.adapt, self.rest)
        return probabilities, log_powers

    def _updated_norm(self, fresh: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take in `fresh` frames, and return the shift and gain at the `ends` of windows among them."""
        assert self.norm is not None
        if self.pipeline.preprocessor.frame_grid.factor == 1:
            return self.norm.update(fresh, ends)
        # A sample that resampling drops can complete a window, whose last frame then came with the block before.
        known = self.latest_norm.repeat(np.count_nonzero(ends < 0), axis=1)
        if len(fresh):
            found = np.stack(self.norm.update(fresh, np.append(ends[ends >= 0], len(fresh) - 1)))
            known, self.latest_norm = np.concatenate([known, found[:, :-1]], axis=1), found[:, -1:]
        return known[0], known[1]


class _Decoder:
    """The voters that were trained with one config, and the self-calibration that follows their vote."""

    def __init__(self, pipelines: list[Pipeline], config: Config, classes: int, rest: int | None) -> None:
        preprocessor, self._classes = pipelines[0].preprocessor, classes
        self.voters = [_Voter(pipeline, config, rest) for pipeline in pipelines]
        adapts = config.adapt and preprocessor.has_signal and not pipelines[0].population
        self.adapter = Adapter(config.adapt, preprocessor, classes) if adapts else None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The probabilities of the windows that the samples complete."""
        blocks = [np.zeros((0, self._classes), np.float32)]
        for votes in zip(*(voter.push(samples) for voter in self.voters), strict=True):
            block = np.mean([vote for vote, _ in votes], axis=0)
            blocks.append(self.adapter.update(block, votes[0][1]) if self.adapter else block)
        return np.concatenate(blocks)


class Stream:
    """A decoder for one wearer's session. What it learns of the wearer is kept until `reset`."""

    def __init__(
        self, pipelines: list[Pipeline], config: Config, classes: int, rest: int | None, model_digest: str
    ) -> None:
        self._pipelines, self._config, self._classes, self._rest = pipelines, config, classes, rest
        self._preprocessor, self._model_digest = pipelines[0].preprocessor, model_digest
        self.reset()

    def reset(self) -> None:
        """Forget everything: a new wearer, or the band was put on anew."""
        config, preprocessor = self._config, self._preprocessor
        self._decoders = [
            _Decoder(own, decoder, self._classes, self._rest) for decoder, own in by_decoder(self._pipelines, config)
        ]
        self._voters = [voter for decoder in self._decoders for voter in decoder.voters]
        self._smoother = Smoother(preprocessor.windows_in(config.smooth_ms), self._classes)
        self._rejector = Rejector(config.reject, self._rest, 1000 * preprocessor.stride / preprocessor.rate_hz)
        self._windows = 0
        self._last_window: np.ndarray | None = None

    def save(self, path: Path | str) -> None:
        """Write what has been learnt of the wearer to a file, for `restore`."""
        save_state(Path(path), self._model_digest, self._learners())

    def restore(self, path: Path | str) -> None:
        """Go on from what a stream of the same model saved, as that stream would have after `new_recording`."""
        learners = self._learners()
        for name, state in read_state(Path(path), self._model_digest, learners).items():
            learners[name].restore(state)
        self.new_recording()

    def _learners(self) -> dict[str, Learner]:
        parts: dict[str, object] = {"smoother": self._smoother, "rejector": self._rejector}
        parts |= {f"adapter{index or ''}": decoder.adapter for index, decoder in enumerate(self._decoders)}
        for index, voter in enumerate(self._voters):
            parts |= {f"norm{index}": voter.norm, f"aligner{index}": voter.aligner, f"memory{index}": voter.memory}
        return {name: part for name, part in parts.items() if isinstance(part, Learner)}

    def new_recording(self) -> None:
        """Declare a gap in the signal, which no window spans. What was learnt of the wearer is kept."""
        for voter in self._voters:
            voter.new_recording()
        self._windows, self._last_window = 0, None

    def push(self, samples: np.ndarray) -> Decisions:
        """Take any number of new samples, shaped (time, channels), in the units of the training data."""
        samples, preprocessor = np.asarray(samples), self._preprocessor
        if samples.ndim != 2 or samples.shape[1] != preprocessor.channels:
            raise InputError(f"samples must be shaped (time, {preprocessor.channels}), not {samples.shape}.")
        if not np.isfinite(samples).all():
            row = np.flatnonzero(~np.isfinite(samples).all(1))[0]
            raise InputError(f"row {row} of the samples is not finite. Drop it and call new_recording().")
        probabilities = self._smoother.update(np.mean([decoder.push(samples) for decoder in self._decoders], axis=0))
        gestures, rejected = self._rejector.update(probabilities)
        numbers = self._windows + np.arange(len(probabilities))
        self._windows += len(probabilities)
        return Decisions(numbers * preprocessor.stride + preprocessor.length, probabilities, gestures, rejected)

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
            probabilities[rejected] = np.arange(self._classes) == self._rest
        return probabilities

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self.predict_proba(windows).argmax(1)

    def fit(self, *_: Any) -> None:
        """Refuse to be fitted. The method exists because LibEMG requires it of a classifier."""
        raise InputError("This model is trained already, and needs no calibration. Call run, not fit.")
