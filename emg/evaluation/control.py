"""The measures of control: how a stream of decisions would feel to someone who steers a device with it."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from emg.data.recording import is_rest

FALSE_ACTIVATION_MS = 100
"""How long a wrong gesture must last to count as a false activation."""
UNLABELLED = -1


class ControlCounts(BaseModel):
    """The counts behind one person's measures of control. Those of several sessions add up."""

    rest_s: float = 0
    false_activations: int = 0
    windows: int = 0
    """The labelled windows. Of these, `rejected` were rejected; the next four counts are among the others."""
    rejected: int = 0
    called_active: int = 0
    wrongly_called_active: int = 0
    decision_changes: int = 0
    gesture_changes: int = 0
    onsets: int = 0
    """The starts of gestures that a recording holds, and that were followed by the right decision."""
    onset_delays_ms: float = 0
    """The sum over those starts."""
    repetitions: int = 0
    right_repetitions: int = 0

    def __add__(self, other: "ControlCounts") -> "ControlCounts":
        return ControlCounts(**{name: value + getattr(other, name) for name, value in self})

    def measures(self) -> dict[str, float | None]:
        """Each measure by its name; None where there was nothing to measure it on."""
        return {
            "false_activations_per_min": _ratio(self.false_activations, self.rest_s / 60),
            "active_error": _ratio(self.wrongly_called_active, self.called_active),
            "instability": _ratio(max(0, self.decision_changes - self.gesture_changes), self.windows - self.rejected),
            "rejection_rate": _ratio(self.rejected, self.windows),
            "onset_delay_ms": _ratio(self.onset_delays_ms, self.onsets),
            "gesture_accuracy": _ratio(self.right_repetitions, self.repetitions),
        }


@dataclass(frozen=True)
class ScoredRepetition:
    """One labelled span, as positions among a session's decisions."""

    gesture: int
    windows: slice
    """The windows that lie within it."""
    after_onset: slice
    """The windows that end after its labelled start and begin before its end; none if the start was not recorded."""
    first_delay_ms: float
    """The time from that start to the end of the first of them."""


def count_control(
    decided: np.ndarray,
    rejected: np.ndarray,
    truth: np.ndarray,
    repetitions: list[ScoredRepetition],
    rest: int | None,
    step_ms: float,
) -> ControlCounts:
    """The counts for one session's decisions, which come every `step_ms`.

    `decided` is rest where a window was `rejected`, and `truth` is `UNLABELLED` where a window has no label. Active
    error, instability and rejection rate are those of LibEMG's `OfflineMetrics`, which leaves rejected windows out of
    the first two.
    """
    labelled = truth != UNLABELLED
    kept, kept_truth = decided[labelled & ~rejected], truth[labelled & ~rejected]
    active = ~is_rest(kept, rest)
    at_rest = labelled & is_rest(truth, rest)
    delays = [delay for each in repetitions if (delay := _onset_delay_ms(decided, each, step_ms)) is not None]
    return ControlCounts(
        rest_s=at_rest.sum() * step_ms / 1000,
        false_activations=_false_activations(decided, at_rest, rest, step_ms),
        windows=labelled.sum(),
        rejected=(labelled & rejected).sum(),
        called_active=active.sum(),
        wrongly_called_active=(active & (kept != kept_truth)).sum(),
        decision_changes=np.count_nonzero(np.diff(kept)),
        gesture_changes=np.count_nonzero(np.diff(kept_truth)),
        onsets=len(delays),
        onset_delays_ms=sum(delays),
        repetitions=len(repetitions),
        right_repetitions=sum(_majority(decided[each.windows], rest) == each.gesture for each in repetitions),
    )


def _false_activations(decided: np.ndarray, at_rest: np.ndarray, rest: int | None, step_ms: float) -> int:
    """The runs of one gesture that begin during rest and last long enough there.

    A run that begins during a gesture and lingers into rest is a late release, which triggers nothing new.
    """
    begins = np.diff(decided, prepend=-1) != 0
    windows_at_rest = np.bincount(begins.cumsum() - 1, at_rest)
    long_enough = windows_at_rest * step_ms >= FALSE_ACTIVATION_MS - 1e-6
    return int((long_enough & at_rest[begins] & ~is_rest(decided[begins], rest)).sum())


def _onset_delay_ms(decided: np.ndarray, repetition: ScoredRepetition, step_ms: float) -> float | None:
    right = np.flatnonzero(decided[repetition.after_onset] == repetition.gesture)
    return repetition.first_delay_ms + right[0] * step_ms if len(right) else None


def _majority(decided: np.ndarray, rest: int | None) -> int | None:
    """The commonest active decision, or rest if there is none."""
    active = decided[~is_rest(decided, rest)]
    return int(np.bincount(active).argmax()) if len(active) else rest


def _ratio(amount: float, total: float) -> float | None:
    return amount / total if total else None
