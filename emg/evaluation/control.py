"""The measures of control: how a stream of decisions would feel to someone who steers a device with it."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from emg.data.recording import is_rest
from emg.runtime.events import EventFinder

FALSE_ACTIVATION_MS = 100
"""How long a wrong gesture must last to count as a false activation."""
IN_TIME_MS = 700
"""How soon after its start a gesture must be recognised to count as in time."""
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
    event_rest_s: float = 0
    """From here on, the counts are of gesture events, which a search scores only if it limits them."""
    false_events: int = 0
    gestures: int = 0
    """The repetitions other than rest. The next five counts are among them."""
    found: int = 0
    wrong: int = 0
    doubled: int = 0
    in_time: int = 0
    timed_found: int = 0
    """Those that were found, and whose start was recorded."""
    event_delays_ms: float = 0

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

    def event_measures(self) -> dict[str, float | None]:
        """The same for the gesture events."""
        return {
            "events_found": _ratio(self.found, self.gestures),
            "events_wrong": _ratio(self.wrong, self.gestures),
            "events_doubled": _ratio(self.doubled, self.gestures),
            "events_in_time": _ratio(self.in_time, self.gestures),
            "event_delay_ms": _ratio(self.event_delays_ms, self.timed_found),
            "false_events_per_hour": _ratio(self.false_events, self.event_rest_s / 3600),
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
    """The time from that start to the end of the first of them, or if there are none, of the first of `windows`."""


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
        decision_changes=int(np.count_nonzero(np.diff(kept))),
        gesture_changes=int(np.count_nonzero(np.diff(kept_truth))),
        onsets=len(delays),
        onset_delays_ms=sum(delays),
        repetitions=len(repetitions),
        right_repetitions=sum(_majority(decided[each.windows], rest) == each.gesture for each in repetitions),
    )


def count_events(
    decided: np.ndarray, truth: np.ndarray, repetitions: list[ScoredRepetition], rest: int | None, step_ms: float
) -> ControlCounts:
    """The counts for the events that a stream gives for these decisions. The arguments are `count_control`'s.

    A gesture whose start was not recorded has no delay. It is timed from its span's start, and takes a whole window.
    """
    finder, positions = EventFinder(rest, step_ms), np.arange(len(decided))  # which stand for the times
    events = [*finder.find(decided, np.ones(len(decided)), positions), *finder.finish()]
    whole = [(each.gesture, each.start_s, each.recognised_s, each.end_s) for each in events if each.end_s is not None]
    gestures, starts, recognised, ends = np.array(whole, int).reshape(-1, 4).T
    at_rest = (truth != UNLABELLED) & is_rest(truth, rest)
    counts = ControlCounts(event_rest_s=at_rest.sum() * step_ms / 1000, false_events=at_rest[starts].sum())
    for each in (each for each in repetitions if each.gesture != rest):
        is_timed = bool(each.after_onset.stop)
        span = each.after_onset if is_timed else each.windows
        begins_within, is_right = (span.start <= starts) & (starts < span.stop), gestures == each.gesture
        right = recognised[is_right & (starts < span.stop) & (ends >= span.start)].tolist()
        counts.gestures += 1
        counts.found += len(right) > 0
        counts.doubled += len(right) > 1
        counts.wrong += bool((begins_within & ~is_right).any())
        if right:
            least_ms = 0 if is_timed else each.first_delay_ms
            delay_ms = float(max(least_ms, each.first_delay_ms + (right[0] - span.start) * step_ms))
            counts.in_time += delay_ms <= IN_TIME_MS
            counts.timed_found += is_timed
            counts.event_delays_ms += is_timed * delay_ms
    return counts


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
