"""Scenarios: the orders in which a stored session is played, each standing for a way of using a band.

Labels build the order and score it. The model never sees them.
"""

import itertools
import zlib
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import SCENARIOS, Config, Scenario
from emg.data.store import DataSet
from emg.data.windows import Grid
from emg.signal.input_cache import InputCache

_REST_PER_GESTURE = 4  # in `mostly_rest`: 20 s before each 5 s
_REST_CLIP_MS = 5000  # a longer rest is cut into clips of about this length, so that it can be dealt out
_FEW = 2
Item = TypeVar("Item")


class Clip(NamedTuple):
    """The windows numbered `first` to `stop` - 1 of a recording, played as a recording of their own."""

    recording: int
    first: int
    stop: int
    scored: bool = True

    @property
    def windows(self) -> int:
        return self.stop - self.first


def play_order(data: DataSet, session: int, config: Config, seed: int) -> np.ndarray:
    """A session's recordings in the order of playing: shuffled by default, as data is recorded gesture by gesture."""
    recordings = np.flatnonzero(data.recordings["session"] == session)
    if config.norm.order == "recorded":
        return recordings
    return np.random.default_rng([seed, _user_seed(data, session)]).permutation(recordings)


def clips_of(
    scenario: Scenario, input_cache: InputCache, session: int, spans: np.ndarray, config: Config, seed: int
) -> list[Clip]:
    """A session in the order of `scenario`.

    `shuffled` plays whole recordings. The others play those of the labelled spans that are in the mask `spans`, one by
    one, since a recording may hold several gestures. They do without rest where the session has none.
    """
    data = input_cache.data
    if scenario == "shuffled":
        return [_whole(input_cache, recording) for recording in play_order(data, session, config, seed)]
    rng = np.random.default_rng([seed, _user_seed(data, session), session, SCENARIOS.index(scenario)])
    by_gesture = _clips_by_gesture(input_cache, session, spans)
    rests = by_gesture.pop(data.rest, []) if data.rest is not None else []
    rests = _shuffled([part for clip in rests for part in _cut(clip, input_cache)], rng)
    gestures = _shuffled(list(by_gesture.values()), rng)
    if scenario == "blocked" or not gestures:
        return [*rests, *itertools.chain(*gestures)]
    if scenario == "mostly_rest":
        return list(_mostly_rest(rests, _shuffled(list(itertools.chain(*gestures)), rng), rng))
    in_turn = [itertools.cycle(rests)] if rests else []
    return list(itertools.chain(*zip(*in_turn, *gestures[:_FEW], strict=False)))


def without_spans(clips: list[Clip], spans: np.ndarray, grid: Grid) -> list[Clip]:
    """What is left of `clips` without the windows that share a sample with any of `spans`."""
    for recording, start, stop, *_ in spans[np.isin(spans["recording"], [clip.recording for clip in clips])].tolist():
        before, after = int(grid.count_windows(start)), ceil_div(stop, grid.stride)
        parts = (
            (clip._replace(stop=min(clip.stop, before)), clip._replace(first=max(clip.first, after)))
            if clip.recording == recording
            else (clip,)
            for clip in clips
        )
        clips = [part for part in itertools.chain(*parts) if part.windows > 0]
    return clips


def _mostly_rest(rests: list[Clip], gestures: list[Clip], rng: np.random.Generator) -> Iterator[Clip]:
    """Each gesture after its share of rest. One clip of each rest is scored, as the same few recur all the time."""
    supply, due = itertools.cycle(rests), 0
    for gesture in gestures:
        due += _REST_PER_GESTURE * gesture.windows
        pause: list[Clip] = []
        while rests and (not pause or due > pause[-1].windows / 2):
            pause.append(next(supply))
            due -= pause[-1].windows
        scored = rng.integers(max(1, len(pause)))
        yield from (clip._replace(scored=index == scored) for index, clip in enumerate(pause))
        yield gesture


def _clips_by_gesture(input_cache: InputCache, session: int, spans: np.ndarray) -> dict[int, list[Clip]]:
    """One clip per span, in recorded order. A recording's only span stands for all of it."""
    data, grid = input_cache.data, input_cache.preprocessor.grid
    in_session = data.recordings["session"][data.spans["recording"]] == session
    spans_per_recording = np.bincount(data.spans["recording"][in_session])
    found: dict[int, list[Clip]] = {}
    for recording, start, stop, gesture, *_ in data.spans[in_session & spans].tolist():
        clip = _whole(input_cache, recording)
        if spans_per_recording[recording] > 1:
            clip = Clip(recording, ceil_div(start, grid.stride), min(clip.stop, int(grid.count_windows(stop))))
        if clip.windows > 0:
            found.setdefault(gesture, []).append(clip)
    return dict(sorted(found.items()))


def _whole(input_cache: InputCache, recording: int) -> Clip:
    return Clip(recording, 0, int(input_cache.window_counts[recording]))


def _cut(clip: Clip, input_cache: InputCache) -> list[Clip]:
    parts = max(1, round(clip.windows / input_cache.preprocessor.windows_in(_REST_CLIP_MS)))
    bounds = np.linspace(clip.first, clip.stop, parts + 1).round().astype(int).tolist()
    return [Clip(clip.recording, first, stop) for first, stop in itertools.pairwise(bounds)]


def _shuffled(items: list[Item], rng: np.random.Generator) -> list[Item]:
    return [items[index] for index in rng.permutation(len(items))]


def _user_seed(data: DataSet, session: int) -> int:
    user = data.recordings["user"][np.argmax(data.recordings["session"] == session)]
    return zlib.crc32(data.users[user].encode())
