"""A new recording starts where the user, `session`, `trial` or date changes, or where a time or an index restarts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emg.data.names import canonical
from emg.data.recording import Recording, Span
from emg.readers.source import File
from emg.readers.tables.columns import Table


def constant_stretches(*columns: np.ndarray) -> list[tuple[int, int]]:
    """The stretches [start, stop) over which no column changes."""
    changes = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(columns[0])]
    return list(pairwise(edges)) if edges[-1] else []


def within(spans: Sequence[Span], start: int, stop: int) -> tuple[Span, ...]:
    """The parts of `spans` that lie in [start, stop), counted from `start`."""
    return tuple(
        replace(span, start=max(span.start, start) - start, stop=min(span.stop, stop) - start)
        for span in spans
        if span.start < stop and span.stop > start
    )


def recordings(table: Table, file: File, events: Sequence[Span] | None = None) -> Iterator[Recording]:
    """One recording per unbroken stretch of rows. What the table and `events` lack comes from the file's fields."""
    dividing = [values for role, values in table.annotations.items() if role != "label"]
    stretches = constant_stretches(table.intact, table.restarts.cumsum(), *dividing)
    rep = int(file.fields["rep"]) if "rep" in file.fields else None
    for start, stop in stretches:
        if not table.intact[start]:
            continue
        first = {role: values[start] for role, values in table.annotations.items()}
        session = file.fields.get("session") or first.get("session") or "1"
        if events is not None:
            spans = tuple(replace(span, rep=rep) for span in within(events, start, stop))
        elif "label" in table.annotations:
            labels = table.annotations["label"][start:stop]
            spans = tuple(Span(begin, end, labels[begin], rep) for begin, end in constant_stretches(labels))
        else:
            spans = (Span(0, stop - start, canonical(file.fields["label"]), rep),)
        origin = file.name + (f", {table.unit} {table.places[start]}" if len(stretches) > 1 else "")
        user = first.get("user") or file.fields.get("user", "1")
        yield Recording(user, session, table.signal[start:stop], spans, origin)
