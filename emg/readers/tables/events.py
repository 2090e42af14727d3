"""Turning a file's events into labelled spans."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from emg.data.names import canonical, matching
from emg.data.recording import Span
from emg.errors import InputError
from emg.readers.base import Findings, UnsuitableError
from emg.readers.tables.sheet import Event

_EARLY_S = 1.0  # the cue for a whole file may be given just before the recorder starts


def event_spans(
    events: Sequence[Event], rate_hz: float, length: int, ignored: Collection[str], findings: Findings
) -> list[Span]:
    """A span for each event. If none has a duration, each lasts until the next. Other samples have no label."""
    events = sorted(events, key=lambda event: event.onset_s)
    _check_on_one_clock([event for event in events if canonical(event.label)], length / rate_hz, findings.file)
    ignored = matching(ignored, {canonical(event.label) for event in events}) | {*ignored}
    counted = [event for event in events if canonical(event.label) not in ignored]
    if any(event.duration_s for event in counted):
        ends_s = [event.onset_s + event.duration_s for event in events]
        if not all(event.duration_s for event in counted):
            findings.notes.append("Events without a duration were passed over, since others have one.")
    else:
        ends_s = [*(event.onset_s for event in events[1:]), length / rate_hz]
        findings.notes.append("The events have no durations, so each was taken to last until the next.")
    spans = []
    for event, end_s in zip(events, ends_s, strict=True):
        start, stop = (min(length, max(0, round(seconds * rate_hz))) for seconds in (event.onset_s, end_s))
        if start < stop and canonical(event.label):
            spans.append(Span(start, stop, canonical(event.label)))
        elif event.onset_s * rate_hz > length + 1:
            cause = f"the event '{event.label}' starts after the signal's end at {length / rate_hz:g} s"
            findings.damaged(f"{event.onset_s:g} s", cause, "event")
    remedy = "Leave out the one that is no gesture with --ignore-label."
    kept = without_overlaps([span for span in spans if span.gesture not in ignored], rate_hz, findings.file, remedy)
    return kept + [span for span in spans if span.gesture in ignored]


def without_overlaps(spans: Sequence[Span], rate_hz: float, file: str, remedy: str) -> list[Span]:
    """`spans` in their order. They may share one sample, since times are rounded."""
    kept = sorted(spans, key=lambda span: span.start)
    for index, (before, after) in enumerate(pairwise(kept)):
        if after.start < before.stop - 1 or after.start == before.start:
            raise UnsuitableError(
                f"{file}: the events '{before.gesture}' and '{after.gesture}' overlap at "
                f"{after.start / rate_hz:g} s. {remedy}"
            )
        kept[index] = Span(before.start, min(before.stop, after.start), before.gesture)
    return kept


def _check_on_one_clock(events: Sequence[Event], length_s: float, file: str) -> None:
    """Refuse events that all miss the signal. The last would otherwise label all of it, or none would label any."""
    if not events or any(-_EARLY_S - event.duration_s <= event.onset_s < length_s for event in events):
        return
    if len(events) > 1 or events[0].onset_s > 0:
        raise InputError(
            f"{file}: its events lie from {events[0].onset_s:.6g} s to {events[-1].onset_s:.6g} s, but its signal from "
            f"0 s to {length_s:.6g} s. They may be on another clock."
        )
