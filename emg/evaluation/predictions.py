"""What a model predicted for played sessions, kept so that a vote of several can be scored without playing them again.

This module avoids PyTorch, since a search's driver uses it.
"""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emg.config import Reject
from emg.evaluation.control import ScoredRepetition, count_control, count_events
from emg.evaluation.metrics import confusion
from emg.evaluation.outcome import Outcome
from emg.files import check_version
from emg.runtime.decision import Rejector

FORMAT_VERSION = 1
_ARRAYS = ("probabilities", "indexes", "gestures", "truth")


@dataclass(frozen=True)
class Predictions:
    """One session in one scenario: its smoothed probabilities, and all that is needed to score them."""

    user: str
    scenario: str
    step_ms: float
    probabilities: np.ndarray
    """Shaped (windows, gestures), for the classified windows of the clips that are scored."""
    indexes: np.ndarray
    gestures: np.ndarray
    """The labelled windows among them, and their labels."""
    truth: np.ndarray | None
    repetitions: list[ScoredRepetition]
    """As in `PlayedSession`, if control was measured."""
    background: bool = False

    def outcome(self, reject: Reject, rest: int | None, with_events: bool = False) -> Outcome:
        decisions, rejected = Rejector(reject.threshold, reject.hold_ms, rest, self.step_ms).decide(self.probabilities)
        control = {}
        if self.truth is not None:
            control[self.user] = count_control(decisions, rejected, self.truth, self.repetitions, rest, self.step_ms)
            if with_events:
                control[self.user] += count_events(decisions, self.truth, self.repetitions, rest, self.step_ms)
        if self.background:
            return Outcome(background=control)
        counts = confusion(self.gestures, decisions[self.indexes], self.probabilities.shape[1])
        return Outcome(scenarios={self.scenario: {self.user: counts.tolist()}}, control=control)


def same_windows(first: Sequence[Predictions], second: Sequence[Predictions]) -> bool:
    """Whether two models were scored on the same windows, so that they can vote."""
    return len(first) == len(second) and all(
        (a.user, a.scenario, a.step_ms, a.probabilities.shape) == (b.user, b.scenario, b.step_ms, b.probabilities.shape)
        and np.array_equal(a.indexes, b.indexes)
        for a, b in zip(first, second, strict=True)
    )


def vote(models: Sequence[Sequence[Predictions]]) -> list[Predictions]:
    """The predictions of the soft vote of `models`."""
    return [
        replace(session[0], probabilities=np.mean([each.probabilities for each in session], axis=0, dtype=np.float32))
        for session in zip(*models, strict=True)
    ]


def packed_predictions(sessions: Sequence[Predictions]) -> bytes:
    """`sessions` as the bytes of an .npz file, which holds their arrays and a JSON index."""
    index = [
        {
            "user": each.user,
            "scenario": each.scenario,
            "step_ms": each.step_ms,
            "background": each.background,
            "repetitions": [_as_numbers(repetition) for repetition in each.repetitions],
        }
        for each in sessions
    ]
    arrays = {
        f"{name}{number}": array
        for number, each in enumerate(sessions)
        for name in _ARRAYS
        if (array := getattr(each, name)) is not None
    }
    buffer = io.BytesIO()
    np.savez(buffer, index=json.dumps({"format_version": FORMAT_VERSION, "sessions": index}).encode(), **arrays)
    return buffer.getvalue()


def unpacked_predictions(content: bytes) -> list[Predictions]:
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        arrays = dict(stored)
    index = json.loads(arrays["index"].item())
    check_version("A trial's predictions", "predictions", index.get("format_version"), FORMAT_VERSION)
    return [
        Predictions(
            **entry
            | {name: arrays.get(f"{name}{number}") for name in _ARRAYS}
            | {"repetitions": [_from_numbers(*numbers) for numbers in entry["repetitions"]]}
        )
        for number, entry in enumerate(index["sessions"])
    ]


def _as_numbers(repetition: ScoredRepetition) -> list[float]:
    bounds = [int(end or 0) for part in (repetition.windows, repetition.after_onset) for end in (part.start, part.stop)]
    return [repetition.gesture, *bounds, float(repetition.first_delay_ms)]


def _from_numbers(gesture: int, first: int, stop: int, onset: int, end: int, first_delay_ms: float) -> ScoredRepetition:
    return ScoredRepetition(gesture, slice(first, stop), slice(onset, end), first_delay_ms)
