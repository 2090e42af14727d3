"""Why a model may fail a user: what sets their recordings apart from the training users'.

It reads the channels' amplitudes in a few labelled spans of each session, and needs no model.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel

from emg.data.contractions import contraction_bounds, level
from emg.data.ring import distances, usual_pattern
from emg.data.splits import Fold
from emg.data.store import DataSet
from emg.data.windows import Grid, Windows

Cause = Literal["dead channel", "rest under labels", "turned band", "weak signal", "alike gestures"]
Item = TypeVar("Item")

_SPANS_PER_GESTURE, _LONGEST_S, _FRAME_S = 4, 10, 0.2
_MOST_TRAINING_SESSIONS = 24
_PARTS = 4  # of each gesture's frames, which are held out in turn
_FLOOR = 0.02  # of the strongest channel, so that a silent one has a logarithm
_SHRINKAGE = 0.05
# No fit is on record for these thresholds. benchmarks/diagnosis.py measures them on faults planted in simulated users.
_DEAD = 0.07  # of the median channel's swing between gestures
_CLEARLY_NEARER = 0.65
_WEAK = 0.35
_MUCH_REST = 0.25
_ALIKE = 2.5**2  # at this squared distance, one frame in ten is taken for the other gesture


class Diagnosis(BaseModel):
    """What one user's recordings show. A figure that they do not allow is None."""

    channels: int
    placements: list[int] | None
    """Per session, the placement under which it is clearly more like the training users', or else 0."""
    strength: float | None
    """The amplitude of their gestures above rest, as a multiple of the training users' median."""
    dead_channels: list[int]
    """Those that do not respond to any gesture in some session, counted from 0."""
    resting_share: float | None
    """How much of the signal that is scored as a gesture lies outside the contraction."""
    own_accuracy: float | None
    """The balanced accuracy of a classifier that is trained on other parts of the same session."""
    alike: tuple[int, int] | None
    """Their two most similar gestures, if those are hard to tell apart."""

    @property
    def causes(self) -> list[Cause]:
        """The causes of failure that stand out. A weak signal blurs all gestures, so it accounts for alike ones."""
        weak = self.strength is not None and self.strength < _WEAK
        found: dict[Cause, object] = {
            "dead channel": self.dead_channels,
            "rest under labels": (self.resting_share or 0) > _MUCH_REST,
            "turned band": any(self.placements or ()),
            "weak signal": weak,
            "alike gestures": self.alike and not weak,
        }
        return [cause for cause, holds in found.items() if holds]


@dataclass(frozen=True)
class _SessionFrames:
    """A session's amplitudes, shaped (frames, channels) for each gesture, within the contractions."""

    frames: dict[int, np.ndarray]
    rest: int | None
    resting_share: float | None

    @cached_property
    def amplitudes(self) -> dict[int, np.ndarray]:
        return {gesture: np.median(own, axis=0) for gesture, own in self.frames.items()}

    @cached_property
    def dead(self) -> np.ndarray:
        """A mask of the channels whose amplitude is much the same in every gesture."""
        swings = np.ptp(list(self.amplitudes.values()), axis=0)
        return np.asarray(swings < _DEAD * np.median(swings))

    @property
    def strength(self) -> float | None:
        powers = {gesture: np.mean(own[~self.dead] ** 2) for gesture, own in self.amplitudes.items()}
        resting = powers.pop(self.rest, 0) if self.rest is not None else 0
        return float(np.sqrt(max(0, np.mean(list(powers.values())) - resting))) if powers else None

    def pattern(self, gestures: int) -> np.ndarray:
        """Log amplitudes (gestures, channels) as `emg.data.ring` takes them. A dead channel gets its neighbours'."""
        pattern = np.full((gestures, len(self.dead)), np.nan)
        for gesture, own in self.amplitudes.items():
            if gesture != self.rest and own.any():
                pattern[gesture] = np.log(np.maximum(own, _FLOOR * own.max()))
        return np.where(self.dead, (np.roll(pattern, 1, 1) + np.roll(pattern, -1, 1)) / 2, pattern)

    @cached_property
    def examples(self) -> dict[int, np.ndarray]:
        """The log amplitudes of each gesture that has enough frames; none unless there are two to tell apart."""
        frames = {gesture: own for gesture, own in self.frames.items() if len(own) >= _PARTS}
        floor = _FLOOR * np.concatenate(list(frames.values())).mean() if len(frames) > 1 else 0
        return {gesture: np.log(own + floor) for gesture, own in frames.items()} if floor else {}

    @property
    def own_accuracy(self) -> float | None:
        """The balanced accuracy of a linear discriminant, cross-validated over stretches of time."""
        parts, recalls = [np.array_split(own, _PARTS) for own in self.examples.values()], []
        for held in range(_PARTS if parts else 0):
            means, whitening = _discriminant([np.concatenate(own[:held] + own[held + 1 :]) for own in parts])
            for index, own in enumerate(parts):
                nearest = np.linalg.norm((own[held] @ whitening)[:, None] - means, axis=2).argmin(1)
                recalls.append(np.mean(nearest == index))
        return float(np.mean(recalls)) if recalls else None

    @property
    def separations(self) -> dict[tuple[int, int], float]:
        """The squared Mahalanobis distance between each two gestures.

        It is cross-validated: the differences in one stretch of time are multiplied only by those in the others. So
        how repetitions happen to differ adds nothing, and two gestures that are the same come out near 0.
        """
        if not self.examples:
            return {}
        _, whitening = _discriminant(list(self.examples.values()))
        means = {
            gesture: np.array([part.mean(0) for part in np.array_split(own, _PARTS)]) @ whitening
            for gesture, own in self.examples.items()
        }
        differences = {(one, other): means[one] - means[other] for one, other in combinations(means, 2)}
        return {pair: float((own @ own.T)[np.triu_indices(_PARTS, 1)].mean()) for pair, own in differences.items()}


def _discriminant(groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The groups' means in a space in which their pooled covariance is the identity, and the matrix that maps to it."""
    residuals = np.concatenate([own - own.mean(0) for own in groups])
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    whitening = axes / np.sqrt(variances + _SHRINKAGE * variances.mean() + 1e-9)
    return np.array([own.mean(0) for own in groups]) @ whitening, whitening


def diagnose(data: DataSet, labelled: Windows, grid: Grid, fold: Fold) -> dict[str, Diagnosis]:
    """The fold's test users, by the signal under their `labelled` windows. Ready-made features allow no diagnosis."""
    if data.description.kind != "signal":
        return {}
    train, test = (Windows(labelled.ranges[part.spans[labelled.ranges["span"]]]) for part in (fold.train, fold.test))
    usual = _TrainingProfile.of(data, _sessions(data, train, grid, _MOST_TRAINING_SESSIONS))
    by_user = {data.users[user]: _sessions(data, own, grid) for user, own in test.grouped_by("user").items()}
    return {user: _diagnosis(sessions, usual, data) for user, sessions in by_user.items() if sessions}


@dataclass(frozen=True)
class _TrainingProfile:
    """What the training users' sessions are like."""

    strength: float | None
    pattern: np.ndarray | None
    dead: np.ndarray
    """The channels that most of them lack too, which a model learns to do without."""

    @classmethod
    def of(cls, data: DataSet, sessions: list[_SessionFrames]) -> "_TrainingProfile":
        if not sessions:
            return cls(None, None, np.zeros(data.channels, bool))
        patterns = np.array([each.pattern(len(data.description.classes)) for each in sessions])
        return cls(
            strength=_median([each.strength for each in sessions]),
            pattern=usual_pattern(patterns) if data.description.ring else None,
            dead=np.mean([each.dead for each in sessions], axis=0) > 0.5,
        )


def _diagnosis(sessions: list[_SessionFrames], usual: _TrainingProfile, data: DataSet) -> Diagnosis:
    gestures, placements = len(data.description.classes), None
    if usual.pattern is not None:
        found = distances(np.array([each.pattern(gestures) for each in sessions]), usual.pattern)
        placements = np.where(found.min(1) < _CLEARLY_NEARER * found[:, 0], found.argmin(1), 0).tolist()
    strength = _median([each.strength for each in sessions])
    separations = [each.separations for each in sessions]
    pairs = {pair: np.median([own[pair] for own in separations if pair in own]) for pair in chain(*separations)}
    return Diagnosis(
        channels=data.channels,
        placements=placements,
        strength=strength / usual.strength if strength is not None and usual.strength else None,
        dead_channels=np.flatnonzero(np.any([each.dead for each in sessions], axis=0) & ~usual.dead).tolist(),
        resting_share=_median([each.resting_share for each in sessions]),
        own_accuracy=_median([each.own_accuracy for each in sessions]),
        alike=min((pair for pair in pairs if pairs[pair] < _ALIKE), key=pairs.__getitem__, default=None),
    )


def _sessions(data: DataSet, windows: Windows, grid: Grid, most: int | None = None) -> list[_SessionFrames]:
    """The sessions of `windows`, or an evenly spaced choice of `most`. Those without a whole frame are left out."""
    sessions = (_session(data, own, grid) for own in _spread(list(windows.grouped_by("session").values()), most))
    return [each for each in sessions if each.frames]


def _session(data: DataSet, windows: Windows, grid: Grid) -> _SessionFrames:
    rate_hz = data.description.rate_hz
    length = max(4, round(_FRAME_S * rate_hz))
    signals = {gesture: _signals(data, own, grid, length) for gesture, own in windows.grouped_by("gesture").items()}
    rests = signals.get(data.rest, []) if data.rest is not None else []
    rest_level = _median([float(np.median(level(signal, rate_hz))) for signal in rests])
    frames, resting, total = {}, 0, 0
    for gesture, own in signals.items():
        pieces = []
        for signal in own:
            start, stop = 0, len(signal)
            if gesture != data.rest:
                start, stop = contraction_bounds(signal, rate_hz, rest_level) or (start, stop)
                resting, total = resting + len(signal) - (stop - start), total + len(signal)
            whole = signal[start : stop - (stop - start) % length]
            pieces.append(whole.reshape(-1, length, data.channels).std(1, dtype=float))
        if sum(map(len, pieces)):
            frames[gesture] = np.concatenate(pieces)
    return _SessionFrames(frames, data.rest, resting / total if total else None)


def _signals(data: DataSet, windows: Windows, grid: Grid, shortest: int) -> list[np.ndarray]:
    """The signal under a few of the ranges of `windows`."""
    longest, signals = round(_LONGEST_S * data.description.rate_hz), []
    for recording, first, count in windows.ranges[["recording", "first", "count"]].tolist():
        start, samples = first * grid.stride, (count - 1) * grid.stride + grid.length
        if samples >= shortest:
            start += max(0, samples - longest) // 2
            signals.append(data.samples(recording)[start : start + min(samples, longest)])
    return _spread(signals, _SPANS_PER_GESTURE)


def _spread(items: list[Item], most: int | None) -> list[Item]:
    if most is None or len(items) <= most:
        return items
    return [items[index * len(items) // most] for index in range(most)]


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None
