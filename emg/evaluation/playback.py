"""Playback: one stored session, fed to a pipeline as it would arrive in use, uncropped and without labels."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emg.config import Config
from emg.data.windows import Windows
from emg.decoding.pipeline import Pipeline
from emg.evaluation.scenarios import Clip
from emg.runtime.classification import Classifier
from emg.runtime.stage import Chunk, Stage, run
from emg.runtime.windows import Result, Segment, WindowSource
from emg.shared_work import SharedWork, digest
from emg.signal.input_cache import InputCache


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

    @cached_property
    def identity(self) -> bytes:
        return digest(np.array(self.clips), self.firsts, np.concatenate(self.numbers))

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
    places = (ranges["recording"].astype(np.int64) << 32) + numbers
    order = np.argsort(places, kind="stable")
    recordings, firsts, stops, scored = np.array(clips, np.int64).T
    bounds = np.searchsorted(places[order], (recordings << 32) + [firsts, np.where(scored, stops, firsts)])
    positions = [order[first:stop] for first, stop in bounds.T.tolist()]
    return ranges["gesture"], numbers, positions


class Playback(WindowSource):
    """The classified windows of a `script` as one pipeline sees them.

    What adaptation works out from them does not depend on the members' weights. So it is kept, and `shared` with other
    pipelines that adapt alike. A `simulated_placement` other than 0 reorders the channels, as if the band were worn
    that way.
    """

    def __init__(
        self, pipeline: Pipeline, input_cache: InputCache, script: Script, simulated_placement: int, shared: SharedWork
    ) -> None:
        self.pipeline, self.input_cache, self.script = pipeline, input_cache, script
        self.windowing, self.placement = input_cache.preprocessor, simulated_placement
        self.numbers = np.concatenate(script.numbers)
        recordings = np.array([clip.recording for clip in script.clips])
        self.starts = input_cache.starts(recordings.repeat(np.diff(script.firsts)), self.numbers)
        """The first frame of each classified window."""
        played = input_cache.identity, digest(input_cache.lengths[recordings]), script.identity
        self._shared, self._identity = shared, (played, pipeline.adaptation.identity)
        self._kept: dict[Hashable, Any] = {}

    def recorded_frames(self) -> Iterator[Segment]:
        return self._clips(self.input_cache)

    def recorded_signal(self) -> Iterator[Segment]:
        return self._clips(self.input_cache.signal)

    def recorded_windows(self, chosen: np.ndarray | slice) -> np.ndarray:
        return self.input_cache.windows(self.starts[chosen])

    def cached(self, key: Hashable, compute: Callable[[], Result], interim: bool = False) -> Result:
        if (key := (self.placement, key)) in self._kept:
            return self._kept[key]
        result = self._shared.once((self._identity, key), compute)
        if not interim:
            self._kept[key] = result
        return result

    def adapted(self, config: Config) -> Chunk:
        """The whole session as it reaches the pipeline's classifier."""
        return run(self.pipeline.adaptation.stages(config).before, Chunk(windows=self))

    def _clips(self, input_cache: InputCache) -> Iterator[Segment]:
        grid = input_cache.preprocessor.frame_grid
        for clip, numbers in zip(self.script.clips, self.script.numbers, strict=True):
            frames = input_cache.frames_of(clip.recording)
            first = grid.starts(clip.first)
            # The frames after a recording's last window are played too.
            to_the_end = clip.stop == input_cache.window_counts[clip.recording]
            frames = frames[first : None if to_the_end else grid.starts(clip.stop - 1) + grid.length]
            yield Segment(frames, grid.starts(np.arange(clip.first, clip.stop)) - first, numbers - clip.first)


@dataclass(eq=False)
class Replay(Stage):
    """Takes the place of a stream's filters and windower, which the stored frames have been through."""

    playback: Playback

    def process(self, chunk: Chunk) -> None:
        chunk.windows = self.playback


class CachingClassifier(Classifier):
    """Classifies only those inputs of a `Playback` that it has not seen.

    Scenarios and sweeps play the same windows again, often with the same normalisation and placement.
    """

    def reset(self) -> None:
        self._probabilities = np.zeros((0, self.classes), np.float32)
        self._digests = np.zeros(0, np.int64)
        """Those of the inputs that each row of the probabilities belongs to."""

    def process(self, chunk: Chunk) -> None:
        playback, known, norm = chunk.windows, len(self._digests), np.stack([chunk.shift, chunk.gain])
        assert isinstance(playback, Playback)
        # One number stands for an input: a sum of the bits of all that it follows from, with arbitrary weights.
        rng = np.random.default_rng(0)
        digests = (norm.view(np.int32) * rng.integers(1 << 62, size=(2, 1, norm.shape[2]))).sum((0, 2))
        for part in (playback.starts, playback.placement, 0 if chunk.placements is None else chunk.placements):
            digests += rng.integers(1 << 62, size=1) * part
        _, firsts, kinds = np.unique(np.concatenate([self._digests, digests]), return_index=True, return_inverse=True)
        new = np.sort(firsts)[known:] - known
        self._digests = np.concatenate([self._digests, digests[new]])
        self._probabilities = np.concatenate([self._probabilities, self.probabilities(chunk, new)])
        chunk.probabilities = self._probabilities[np.searchsorted(np.sort(firsts), firsts[kinds[known:]])]
