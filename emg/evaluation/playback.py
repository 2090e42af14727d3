"""Playback: one stored session, fed to a pipeline as it would arrive in use, uncropped and without labels."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emg.adaptation.alignment import Aligner, log_power, reordered
from emg.adaptation.memory import Estimates
from emg.config import Align, Config, Memory, Norm
from emg.data.windows import Windows
from emg.decoding.pipeline import Pipeline
from emg.evaluation.scenarios import Clip
from emg.signal.input_cache import InputCache
from emg.signal.scaling import normalised, start_norm

_CHUNK_VALUES = 1 << 21


class Labels(NamedTuple):
    """Labelled windows, as their `indexes` among the classified windows of a playback, and their `gestures`."""

    indexes: np.ndarray
    gestures: np.ndarray


class Script:
    """What is played: the `clips` in order, and the `numbers` of the windows that are classified in each."""

    def __init__(self, clips: list[Clip], numbers: list[np.ndarray]) -> None:
        self.clips, self.numbers = clips, numbers
        self.firsts = np.cumsum([0, *map(len, numbers)])
        """The index of each clip's first classified window, and lastly the number of them all."""

    @classmethod
    def continuous(cls, clips: list[Clip], step: int, lead_in: int | None) -> "Script":
        """Every `step`-th window, labelled or not, as smoothing and the measures of control need.

        Of clips that are not scored it takes only the last `lead_in` such windows before one that is; None takes all.
        """
        numbers, still_needed = [], 0
        for clip in reversed(clips):
            own = np.arange(clip.first + -clip.first % step, clip.stop, step)
            if lead_in is not None:
                own = own if clip.scored else own[max(0, len(own) - still_needed) :]
                still_needed = lead_in if clip.scored else still_needed - len(own)
            numbers.append(own)
        return cls(clips, numbers[::-1])

    @classmethod
    def only(cls, clips: list[Clip], labelled: Windows) -> "Script":
        """Only the `labelled` windows, which is enough where no decision depends on the ones before it."""
        _, numbers, positions = _labelled_per_clip(clips, labelled)
        return cls(clips, [np.unique(numbers[own]) for own in positions])

    def labels(self, labelled: Windows) -> Labels:
        """The `labelled` windows in the scored clips, in their own order. One that is played twice is listed twice."""
        gestures, numbers, positions = _labelled_per_clip(self.clips, labelled)
        indexes = [
            first + np.searchsorted(classified, numbers[own])
            for first, classified, own in zip(self.firsts, self.numbers, positions, strict=False)
        ]
        played = np.concatenate(positions)
        order = np.argsort(played, kind="stable")
        return Labels(np.concatenate(indexes)[order], gestures[played[order]])


def _labelled_per_clip(clips: list[Clip], labelled: Windows) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The gestures and numbers of the `labelled` windows, and per clip the positions of those that it scores."""
    ranges, numbers = labelled.locate(np.arange(len(labelled)))
    recordings = np.ascontiguousarray(ranges["recording"])
    positions = []
    for clip in clips:
        own = np.flatnonzero(recordings == clip.recording) if clip.scored else np.zeros(0, np.int64)
        positions.append(own[(clip.first <= numbers[own]) & (numbers[own] < clip.stop)])
    return ranges["gesture"], numbers, positions


class Playback:
    """The classified windows of a `script` as one pipeline sees them.

    What adapts to the wearer is worked out once per setting and kept, as it does not depend on the network's weights.
    A `simulated_placement` other than 0 reorders the channels, as if the band were worn that way.
    """

    def __init__(self, pipeline: Pipeline, input_cache: InputCache, script: Script, simulated_placement: int) -> None:
        self.pipeline, self.input_cache, self.script = pipeline, input_cache, script
        self.simulated_placement = simulated_placement
        self.starts = self._starts_in(input_cache)
        self._norms: dict[Norm, np.ndarray] = {}
        self._evidence: np.ndarray | None = None
        self._estimates: dict[tuple[Norm, Align, Memory], Estimates] = {}

    def placements(self, config: Config) -> np.ndarray:
        """The placement in force at each classified window; 0 is unrotated."""
        if self.pipeline.population:
            return self.estimates(config).placements
        if self.pipeline.power_model is None:
            return np.zeros(len(self.starts), np.int64)
        aligner = Aligner(self.pipeline.power_model, self.input_cache.preprocessor, config.align)
        if self._evidence is None:
            self._evidence = np.concatenate([aligner.evidence(*clip) for clip in self._clips(self.input_cache.signal)])
        return aligner.choose(self._evidence)

    def estimates(self, config: Config) -> Estimates:
        """What the wearer's memory tells at each classified window."""
        key = (config.norm, config.align, config.memory)
        if key not in self._estimates:
            memory = self.pipeline.start_memory(config)
            assert memory is not None
            self._estimates[key] = memory.play(self._clips(self.input_cache.signal))
        return self._estimates[key]

    def windows(self, config: Config, chosen: np.ndarray) -> np.ndarray:
        """The normalised and aligned input for the `chosen` indexes among the classified windows."""
        return self._inputs(chosen, self._norm(config), self.placements(config))

    def probabilities(self, config: Config, bfloat16: bool, known: "KnownInputs") -> np.ndarray:
        """The pipeline's probabilities per classified window. Only inputs that are not `known` yet are classified."""
        norm, placed = self._norm(config), self.placements(config)
        rows, new = known.look_up(self.starts, placed, norm)
        for chunk in _chunks(new, self.input_cache):
            known.probabilities.append(self.pipeline.probabilities(self._inputs(chunk, norm, placed), bfloat16))
        return np.concatenate(known.probabilities)[rows]

    @cached_property
    def log_powers(self) -> np.ndarray:
        """The log power per classified window and channel."""
        signal = self.input_cache.signal
        return np.concatenate([log_power(signal.windows(chunk)) for chunk in _chunks(self._starts_in(signal), signal)])

    def _starts_in(self, input_cache: InputCache) -> np.ndarray:
        """The first frame of each classified window."""
        clips = zip(self.script.clips, self.script.numbers, strict=True)
        return np.concatenate([input_cache.starts(clip.recording, own) for clip, own in clips])

    def _inputs(self, chosen: np.ndarray, norm: np.ndarray, placed: np.ndarray) -> np.ndarray:
        windows, preprocessor = self.input_cache.windows(self.starts[chosen]), self.input_cache.preprocessor
        if self.simulated_placement:
            windows = reordered(windows, np.full(len(windows), self.simulated_placement), preprocessor)
        return reordered(normalised(windows, *norm[:, chosen]), placed[chosen], preprocessor)

    def _clips(self, input_cache: InputCache) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each clip's frames, where each of its windows starts in them, and which of those are classified."""
        grid = input_cache.preprocessor.frame_grid
        for clip, numbers in zip(self.script.clips, self.script.numbers, strict=True):
            frames = input_cache.frames_of(clip.recording)
            first = grid.starts(clip.first)
            # The frames after a recording's last window are played too.
            to_the_end = clip.stop == input_cache.window_counts[clip.recording]
            frames = frames[first : None if to_the_end else grid.starts(clip.stop - 1) + grid.length]
            if self.simulated_placement:
                frames = frames[:, input_cache.preprocessor.placement_orders[self.simulated_placement]]
            yield frames, grid.starts(np.arange(clip.first, clip.stop)) - first, numbers - clip.first

    def _norm(self, config: Config) -> np.ndarray:
        """The shift and gain after each classified window's last frame, shaped (2, windows, columns)."""
        if self.pipeline.population and config.norm.kind == "running" and self.pipeline.preprocessor.takes_signal:
            return np.stack(self.estimates(config)[:2])
        if config.norm not in self._norms:
            preprocessor = self.input_cache.preprocessor
            norm = start_norm(config.norm, self.pipeline.scaling, preprocessor.frame_rate_hz)
            last_frame = preprocessor.frame_grid.length - 1
            per_clip = [
                norm.update(frames, starts[own] + last_frame) for frames, starts, own in self._clips(self.input_cache)
            ]
            self._norms[config.norm] = np.concatenate(per_clip, axis=1)
        return self._norms[config.norm]


def _chunks(per_window: np.ndarray, input_cache: InputCache) -> list[np.ndarray]:
    size = max(1, _CHUNK_VALUES // (input_cache.preprocessor.frame_grid.length * input_cache.frames.shape[1]))
    return [per_window[first : first + size] for first in range(0, len(per_window), size)]


class KnownInputs:
    """The inputs that one pipeline's present weights have classified, and their `probabilities`, chunk by chunk.

    Scenarios and sweeps play the same windows again, often with the same normalisation and placement.
    """

    def __init__(self) -> None:
        self.probabilities: list[np.ndarray] = []
        self._rows: dict[tuple[int, int, int], int] = {}

    def look_up(self, starts: np.ndarray, placed: np.ndarray, norm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's row of the probabilities, and the windows whose rows the caller has to add, in order."""
        # One number stands for a window's shifts and gains: a sum of their bits with arbitrary weights.
        weights = np.random.default_rng(0).integers(1 << 62, size=(2, 1, norm.shape[2]))
        digests = (norm.view(np.int32) * weights).sum((0, 2))
        had = len(self._rows)
        keys = zip(starts.tolist(), placed.tolist(), digests.tolist(), strict=True)
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in keys], np.int64)
        distinct, first_windows = np.unique(rows, return_index=True)
        return rows, first_windows[distinct >= had]
