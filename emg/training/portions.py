"""The portions of a final test's scoring, which can be done in any order and anywhere. No PyTorch here."""

from typing import Literal, NamedTuple

import numpy as np

from emg.data.store import DataSet
from emg.data.windows import Selection

PORTION_S = 300
"""The least duration of the recordings that a worker scores in one portion."""


class Portion(NamedTuple):
    """A piece of the work. Its result does not depend on the other portions."""

    kind: Literal["pictures", "diagnoses", "users", "background"]
    people: tuple[int, ...] = ()
    """The users or background people to score, as positions in their data set's `users`."""


def groups_of(data: DataSet, selection: Selection, workers: int = 1) -> list[tuple[int, ...]]:
    """The people of `selection` in the order of their sessions, in groups that keep each of the `workers` busy."""
    recordings = data.recordings[np.unique(data.spans["recording"][selection.spans])]
    people = dict.fromkeys(recordings["user"][np.argsort(recordings["session"], kind="stable")].tolist())
    if selection.by_row:  # every group would have to shuffle all windows again
        return [tuple(people)]
    seconds = np.bincount(recordings["user"], recordings["length"]) / data.description.rate_hz
    groups: list[tuple[int, ...]] = []
    pending: tuple[int, ...] = ()
    for person in people:
        pending += (person,)
        if len(pending) >= workers and seconds[list(pending)].sum() >= workers * PORTION_S:
            groups, pending = [*groups, pending], ()
    return [*groups[:-1], groups[-1] + pending] if groups else [pending]
