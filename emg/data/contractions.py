"""Finding where a contraction starts and ends, in trials that begin and end with rest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy  # its slow submodules load on first use

from emg.data.recording import Description, Recording, Span
from emg.data.store import DataSet
from emg.errors import InputError

_DRIFT_S, _SMOOTHING_S = 0.05, 0.15
_SHORTEST_S = 0.3  # of a contraction; one wild sample, once smoothed, lasts less
_QUIET, _STRONG = 0.05, 0.9  # quantiles of a trial's level
_LEAST_CONTRAST = 1.8
_THRESHOLD = 0.5  # of the way from quiet to strong, on a logarithmic scale
_DEEPEST = 30  # a level further below the strong one counts as this far, so that silence sets no threshold
_RESTING, _PAUSE_S = 0.3, 0.5  # a pause between contractions is this weak, and this long; a dip within a hold is not
_LIKE_LENGTH = 0.4  # of the longest contraction; a shorter one is a twitch, or the hand's return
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
    return _strongest(_strength(signal, rate_hz, rest_level) > _THRESHOLD, rate_hz)


def contractions(signal: np.ndarray, rate_hz: float, rest_level: float | None = None) -> list[tuple[int, int]]:
    """The bounds of each contraction, if several are alike in length and have rest between; or else of the one."""
    strength = _strength(signal, rate_hz, rest_level)
    runs = np.flatnonzero(np.diff(strength < _RESTING, prepend=False, append=False)).reshape(-1, 2)
    pauses = [int(start + stop) // 2 for start, stop in runs if stop - start >= _PAUSE_S * rate_hz]
    bounds = []
    for start, stop in pairwise([0, *pauses, len(signal)]):
        if found := _strongest(strength[start:stop] > _THRESHOLD, rate_hz):
            bounds.append((start + found[0], start + found[1]))
    longest = max((stop - start for start, stop in bounds), default=0)
    if len(alike := [(start, stop) for start, stop in bounds if stop - start >= _LIKE_LENGTH * longest]) > 1:
        return alike
    return [one] if (one := _strongest(strength > _THRESHOLD, rate_hz)) else []


def _strength(signal: np.ndarray, rate_hz: float, rest_level: float | None) -> np.ndarray:
    """Each sample's level, on a logarithmic scale from 0 for quiet to 1 for strong; all 0 if those two are alike."""
    if len(signal) < _SHORTEST_S * rate_hz:
        return np.zeros(len(signal))
    levels = level(signal, rate_hz)
    quiet, strong = np.quantile(levels, [_QUIET, _STRONG])
    if strong < _LEAST_CONTRAST * quiet:  # the contraction may be too brief for the quantile
        strong = np.quantile(levels, 0.98)
    quiet = max(quiet if rest_level is None else min(quiet, rest_level), strong / _DEEPEST)
    if strong <= _LEAST_CONTRAST * quiet:
        return np.zeros(len(signal))
    return np.asarray(np.log(np.maximum(levels / quiet, 1)) / np.log(strong / quiet))


def _strongest(is_strong: np.ndarray, rate_hz: float) -> tuple[int, int] | None:
    """The stretch with the largest sum of +1 for strong and -1 for quiet (the maximum subarray)."""
    totals = np.concatenate([[0], np.where(is_strong, 1, -1).cumsum()])
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[: stop + 1].argmin())
    return (start, stop) if stop - start >= _SHORTEST_S * rate_hz else None


class Trimmer:
    """Marks the contractions in each span of a gesture, given the `recordings` that show each session's `rest`."""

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
        return replace(
            recording, spans=tuple(part for span in recording.spans for part in self._marked(recording, span))
        )

    def _marked(self, recording: Recording, span: Span) -> list[Span]:
        """`span`, cut halfway between its contractions."""
        if span.active or span.gesture == self._rest:
            return [span]
        rest_level = self._rest_levels.get((recording.user, recording.session))
        found = contractions(recording.signal[span.start : span.stop], self._rate_hz, rest_level)
        active = [(span.start + start, span.start + stop) for start, stop in found]
        edges = [span.start, *((before[1] + after[0]) // 2 for before, after in pairwise(active)), span.stop]
        parts = zip(pairwise(edges), active, strict=False)
        return [replace(span, start=start, stop=stop, active=bounds) for (start, stop), bounds in parts] or [span]


def trimmed(recordings: Callable[[], Iterator[Recording]], about: Description) -> tuple[Iterator[Recording], list[str]]:
    """What `recordings` yields at each call, with the contractions marked, and notes of what that changes."""
    if about.kind == "features":
        raise InputError("--trim needs the signal, and these files hold ready-made features. Leave it out.")
    trimmer = Trimmer(recordings(), about.rate_hz, about.rest)
    before = sum(len(recording.spans) for recording in recordings())
    marked = [trimmer(recording).spans for recording in recordings()]
    gestures = [span for spans in marked for span in spans if span.gesture != about.rest]
    kept = sum(stop - start for start, stop in (span.active or (span.start, span.stop) for span in gestures))
    total = sum(span.stop - span.start for span in gestures)
    notes = (
        [f"With --trim, {kept / total:.0%} of the time that is labelled as a gesture is contraction."] if total else []
    )
    if added := sum(map(len, marked)) - before:
        notes.append(f"Labelled stretches that hold several contractions were cut between them, in {added:,} places.")
    return (replace(each, spans=spans) for each, spans in zip(recordings(), marked, strict=True)), notes


def resting_fractions(data: DataSet) -> np.ndarray:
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
            found = [] if is_marked else contractions(signal, rate_hz, rest_levels.get(session))
            resting[user] += len(signal) - sum(stop - start for start, stop in found) if found else 0
            total[user] += len(signal)
    return np.asarray(resting / np.maximum(total, 1))
