"""Marking the contractions in a data set's recordings, and measuring how much rest surrounds them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emg.data.contractions import contractions, level
from emg.data.recording import Description, Recording, Span
from emg.data.store import DataSet
from emg.errors import InputError

_SPANS_PER_GESTURE = 2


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
