"""Turning a file's events into labelled spans."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from emg.data.names import canonical
from emg.data.recording import Span
from emg.readers.base import Findings, UnsuitableError
from emg.readers.tables.sheet import Event


def event_spans(
    events: Sequence[Event], rate_hz: float, length: int, ignored: Collection[str], findings: Findings
) -> list[Span]:
    """A span for each event. If none has a duration, each lasts until the next. Other samples have no label."""
    events = sorted(events, key=lambda event: event.onset_s)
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
    kept = [span for span in spans if span.gesture not in ignored]
    for index, (before, after) in enumerate(pairwise(kept)):
        if after.start < before.stop - 1 or after.start == before.start:
            raise UnsuitableError(
                f"{findings.file}: the events '{before.gesture}' and '{after.gesture}' overlap at "
                f"{after.start / rate_hz:g} s. Leave out the one that is no gesture with --ignore-label."
            )
        kept[index] = Span(before.start, min(before.stop, after.start), before.gesture)  # times are rounded
    return kept + [span for span in spans if span.gesture in ignored]
