"""Playback: one stored session, fed to a pipeline as it would arrive in use, uncropped and without labels."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emg.adaptation.base import Estimates, Passage, Result, Stretch
from emg.config import Config
from emg.data.windows import Windows
from emg.decoding.pipeline import Pipeline
from emg.evaluation.scenarios import Clip
from emg.shared_work import SharedWork, digest
from emg.signal.input_cache import InputCache
from emg.signal.scaling import normalised, reordered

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


class Playback(Passage):
    """The classified windows of a `script` as one pipeline sees them.

    What a wearer works out from them does not depend on the members' weights. So it is kept, and `shared` with other
    pipelines that adapt alike. A `simulated_placement` other than 0 reorders the channels, as if the band were worn
    that way.
    """

    def __init__(
        self, pipeline: Pipeline, input_cache: InputCache, script: Script, simulated_placement: int, shared: SharedWork
    ) -> None:
        self.pipeline, self.input_cache, self.script = pipeline, input_cache, script
        self.simulated_placement = simulated_placement
        recordings = np.array([clip.recording for clip in script.clips])
        self.starts = input_cache.starts(recordings.repeat(np.diff(script.firsts)), np.concatenate(script.numbers))
        """The first frame of each classified window."""
        played = input_cache.identity, digest(input_cache.lengths[recordings]), script.identity, simulated_placement
        self._shared, self._identity = shared, (played, pipeline.adaptation.identity)
        self._kept: dict[Hashable, Any] = {}

    def frames(self) -> Iterator[Stretch]:
        return self._clips(self.input_cache)

    def signal(self) -> Iterator[Stretch]:
        return self._clips(self.input_cache.signal)

    def once(self, settings: Hashable, compute: Callable[[], Result], interim: bool = False) -> Result:
        if settings in self._kept:
            return self._kept[settings]
        result = self._shared.once((self._identity, settings), compute)
        if not interim:
            self._kept[settings] = result
        return result

    def estimates(self, config: Config) -> Estimates:
        return self.pipeline.adaptation.start(config).observe(self)

    def inputs(self, estimates: Estimates, chosen: np.ndarray) -> np.ndarray:
        """The normalised and aligned input for the `chosen` indexes among the classified windows."""
        windows, preprocessor = self.input_cache.windows(self.starts[chosen]), self.input_cache.preprocessor
        windows = reordered(windows, np.full(len(windows), self.simulated_placement), preprocessor)
        windows = normalised(windows, estimates.shift[chosen], estimates.gain[chosen])
        return reordered(windows, estimates.placements[chosen], preprocessor)

    def _clips(self, input_cache: InputCache) -> Iterator[Stretch]:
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


class KnownInputs:
    """Classifies only those inputs that a pipeline's present weights have not seen.

    Scenarios and sweeps play the same windows again, often with the same normalisation and placement.
    """

    def __init__(self, bfloat16: bool) -> None:
        self._bfloat16 = bfloat16
        self._probabilities: dict[Pipeline, list[np.ndarray]] = defaultdict(list)
        self._digests: dict[Pipeline, np.ndarray] = defaultdict(lambda: np.zeros(0, np.int64))
        """Those of the inputs that each row of the probabilities belongs to."""

    def classify(self, playback: Playback, estimates: Estimates) -> np.ndarray:
        pipeline, norm = playback.pipeline, np.stack([estimates.shift, estimates.gain])
        known, probabilities = self._digests[pipeline], self._probabilities[pipeline]
        # One number stands for an input: a sum of the bits of all that it follows from, with arbitrary weights.
        rng = np.random.default_rng(0)
        digests = (norm.view(np.int32) * rng.integers(1 << 62, size=(2, 1, norm.shape[2]))).sum((0, 2))
        digests += rng.integers(1 << 62, size=2) @ np.array([playback.starts, estimates.placements], np.int64)
        _, firsts, kinds = np.unique(np.concatenate([known, digests]), return_index=True, return_inverse=True)
        rows = np.searchsorted(np.sort(firsts), firsts[kinds[len(known) :]])
        new = np.sort(firsts)[len(known) :] - len(known)
        self._digests[pipeline] = np.concatenate([known, digests[new]])
        size = max(1, _CHUNK_VALUES // (pipeline.preprocessor.frame_grid.length * norm.shape[2]))
        for first in range(0, len(new), size):
            inputs = playback.inputs(estimates, new[first : first + size])
            probabilities.append(pipeline.probabilities(inputs, self._bfloat16))
        return np.concatenate(probabilities)[rows]
