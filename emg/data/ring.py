"""How a ring of electrodes was worn, as far as labelled gestures show it."""

import numpy as np

from emg.data.recording import is_rest
from emg.data.store import DataSet
from emg.runtime.placement import placements

_SPANS_PER_GESTURE = 4
_LONGEST_S = 5
_FLOOR = 0.02  # of a gesture's strongest channel, so that a dead one has a logarithm
_ROUNDS = 8
_CLEARLY_NEARER, _LEAST_DISTANCE = 0.5, 0.1  # they only decide a warning; no fit is on record


def placement_text(placement: int, channels: int) -> str:
    mirrored, turn = divmod(placement, channels)
    if mirrored:
        return "mirrored"
    return f"turned by {min(turn, channels - turn)}" if turn else "not turned"


def session_patterns(data: DataSet, chosen: np.ndarray) -> np.ndarray:
    """Each channel's log amplitude, shaped (sessions, gestures, channels), over a few of the `chosen` spans.

    It is NaN for rest, and for a gesture that a session lacks.
    """
    spans = chosen & ~is_rest(data.spans["gesture"], data.rest)
    means = mean_amplitudes(data, spans, "session", _SPANS_PER_GESTURE, counts_silence=False)
    return np.asarray(np.log(np.maximum(means, _FLOOR * means.max(2, keepdims=True))))


def mean_amplitudes(data: DataSet, chosen: np.ndarray, by: str, most: int, counts_silence: bool) -> np.ndarray:
    """Each channel's standard deviation, averaged over the first `most` of the `chosen` spans of each gesture.

    It is shaped (users or sessions, gestures, channels) as `by` says, with NaN for a missing gesture.
    """
    groups = data.recordings[by]
    shape = (groups.max() + 1, len(data.description.classes))
    sums, counts = np.zeros((*shape, data.channels)), np.zeros(shape, np.int64)
    longest = max(2, round(_LONGEST_S * data.description.rate_hz))
    spans = data.spans[chosen][["recording", "gesture", "active_start", "active_stop"]]
    for recording, gesture, start, stop in spans.tolist():
        if counts[groups[recording], gesture] < most and stop - start > 1:
            amplitudes = data.samples(recording)[start : min(stop, start + longest)].std(0, dtype=float)
            sums[groups[recording], gesture] += amplitudes
            counts[groups[recording], gesture] += counts_silence or amplitudes.any()
    return np.asarray(sums / np.where(counts, counts, np.nan)[:, :, None])


def distances(patterns: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """How unlike `usual` (gestures, channels) each of `patterns` is under each placement: (sessions, placements).

    Effort tells nothing of the placement, so each gesture's overall strength is left out.
    """
    differences = patterns[:, :, placements(usual.shape[1])] - usual[:, None]
    return _mean_of_known(differences.var(3).swapaxes(0, 1), missing=0)


def mean_pattern(patterns: np.ndarray, placed: np.ndarray | None = None) -> np.ndarray:
    """The mean (gestures, channels) of the sessions' `patterns`, each under its placement or else as it was worn."""
    orders = placements(patterns.shape[2])[np.zeros(len(patterns), int) if placed is None else placed]
    return _mean_of_known(np.take_along_axis(patterns, orders[:, None], axis=2))


def usual_pattern(patterns: np.ndarray) -> np.ndarray:
    """The mean of the sessions' `patterns` once they are turned to agree, as most of them wore the band."""
    orders = placements(patterns.shape[2])
    usual = mean_pattern(patterns)
    for _ in range(_ROUNDS):
        placed = distances(patterns, usual).argmin(1)
        usual = mean_pattern(patterns, placed)
    return np.asarray(usual[:, orders[np.bincount(placed).argmax()].argsort()])


def turned_users(data: DataSet) -> list[str]:
    """The users of whom a session is clearly nearer to the usual pattern once it is turned or mirrored."""
    patterns = session_patterns(data, np.ones(len(data.spans), bool))
    telling = np.flatnonzero(np.isfinite(patterns[:, :, 0]).sum(1) > 1)
    if not data.description.ring or len(telling) < 3:
        return []
    found = distances(patterns[telling], usual_pattern(patterns[telling]))
    turned = telling[(found.min(1) < _CLEARLY_NEARER * found[:, 0]) & (found[:, 0] > _LEAST_DISTANCE)]
    users = np.unique(data.recordings["user"][np.isin(data.recordings["session"], turned)])
    return [data.users[user] for user in users]


def _mean_of_known(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """The mean over the first axis of the values that are not NaN, or `missing` where all are."""
    counts = np.isfinite(values).sum(0)
    return np.where(counts, np.nansum(values, axis=0) / np.maximum(counts, 1), missing)
