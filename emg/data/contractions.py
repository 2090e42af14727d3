"""Finding where a contraction starts and ends, in trials that begin and end with rest."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy  # its slow submodules load on first use

from emg.data.recording import Recording, Span
from emg.data.store import DataSet

_DRIFT_S, _SMOOTHING_S = 0.05, 0.15
_SHORTEST_S = 0.3  # of a contraction; one wild sample, once smoothed, lasts less
_QUIET, _STRONG = 0.05, 0.9  # quantiles of a trial's level
_LEAST_CONTRAST = 1.8
_THRESHOLD = 0.5  # of the way from quiet to strong, on a logarithmic scale
_DEEPEST = 30  # a level further below the strong one counts as this far, so that silence sets no threshold
_SPANS_PER_GESTURE = 2


def level(signal: np.ndarray, rate_hz: float) -> np.ndarray:
    """The strength of `signal` (time, channels) around each sample: its root mean square, without offset or drift."""
    values = signal.astype(np.float64).clip(*np.quantile(signal, [0.002, 0.998], axis=0))  # against wild samples
    values -= scipy.ndimage.uniform_filter1d(values, max(3, round(_DRIFT_S * rate_hz)), axis=0)
    power = scipy.ndimage.uniform_filter1d(np.square(values).mean(1), max(3, round(_SMOOTHING_S * rate_hz)))
    return np.asarray(np.sqrt(power.clip(0)))


def contraction_bounds(signal: np.ndarray, rate_hz: float, rest_level: float | None = None) -> tuple[int, int] | None:
    """The samples [start, stop) of the one contraction in `signal` (time, channels), or None if none stands out.

    It is the stretch in which strong samples outnumber quiet ones by most, so a twitch before it or a dip within it
    changes nothing. `rest_level` is the wearer's usual `level` at rest. Without it, the quietest part of `signal` is
    taken for rest, even if that is a gesture held gently.
    """
    if len(signal) < _SHORTEST_S * rate_hz:
        return None
    levels = level(signal, rate_hz)
    quiet, strong = np.quantile(levels, [_QUIET, _STRONG])
    if strong < _LEAST_CONTRAST * quiet:  # the contraction may be too brief for the quantile
        strong = np.quantile(levels, 0.98)
    quiet = max(quiet if rest_level is None else min(quiet, rest_level), strong / _DEEPEST)
    if strong <= _LEAST_CONTRAST * quiet:
        return None
    votes = np.where(levels > quiet * (strong / quiet) ** _THRESHOLD, 1, -1)
    totals = np.concatenate([[0], votes.cumsum()])
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[:stop].argmin())
    return (start, stop) if stop - start >= _SHORTEST_S * rate_hz else None


class Trimmer:
    """Marks the contraction in each span of a gesture, given the `recordings` that show each session's `rest`."""

    def __init__(self, recordings: Iterable[Recording], rate_hz: float, rest: str | None) -> None:
        self._rate_hz, self._rest = rate_hz, rest
        levels = defaultdict(list)
        for recording in recordings:
            for span in recording.spans:
                if span.gesture == rest:
                    resting = level(recording.signal[span.start : span.stop], rate_hz)
                    levels[recording.user, recording.session].append(np.median(resting))
        self._rest_levels = {session: float(np.median(own)) for session, own in levels.items()}

    def __call__(self, recording: Recording) -> Recording:
        """`recording` with its bounds marked. Those that it has already stay."""
        return replace(recording, spans=tuple(self._marked(recording, span) for span in recording.spans))

    def _marked(self, recording: Recording, span: Span) -> Span:
        if span.active or span.gesture == self._rest:
            return span
        rest_level = self._rest_levels.get((recording.user, recording.session))
        found = contraction_bounds(recording.signal[span.start : span.stop], self._rate_hz, rest_level)
        return replace(span, active=(span.start + found[0], span.start + found[1])) if found else span


def resting_shares(data: DataSet) -> np.ndarray:
    """Per user, the share of their gestures' time that looks like rest, in a few of the spans without marked bounds."""
    spans, rate_hz = data.spans, data.description.rate_hz
    sessions = data.recordings["session"][spans["recording"]]
    samples: dict[tuple[int, int, int], list[tuple[np.ndarray, bool]]] = defaultdict(list)
    for session, user, span in zip(sessions, data.span_users, spans, strict=True):
        if len(own := samples[session, user, span["gesture"]]) < _SPANS_PER_GESTURE:
            is_marked = span["active_stop"] - span["active_start"] < span["stop"] - span["start"]
            own.append((data.samples(span["recording"])[span["start"] : span["stop"]], is_marked))
    rest_levels = {
        session: float(np.median([np.median(level(signal, rate_hz)) for signal, _ in own]))
        for (session, _, gesture), own in samples.items()
        if gesture == data.rest
    }
    resting, total = np.zeros((2, len(data.users)))
    for (session, user, gesture), own in samples.items():
        for signal, is_marked in own if gesture != data.rest else ():
            found = None if is_marked else contraction_bounds(signal, rate_hz, rest_levels.get(session))
            resting[user] += len(signal) - (found[1] - found[0]) if found else 0
            total[user] += len(signal)
    return np.asarray(resting / np.maximum(total, 1))
