"""Simulated labs whose people make the same gestures."""

from dataclasses import replace

import numpy as np

from emg.data.recording import Split
from emg.data.simulate import simulate
from emg.data.store import Contents, write_contents


def population(folder):
    return simulate(folder, users=16, reps=2, seconds=1, turned=0)


def lab(folder, people, train, val=(), test=(), change=lambda recording: recording, **about):
    """Some users of `people`. `change` alters a recording, or drops it by returning None."""
    split = Split(*(tuple(map(str, part)) for part in (train, val, test)))
    chosen = [change(each) for each in people.in_full() if each.user in split.train + split.val + split.test]
    recordings = [each for each in chosen if each]
    description = replace(people.description, name=folder.name, **about)
    shape = (sum(len(each.signal) for each in recordings), recordings[0].signal.shape[1])
    write_contents(folder, Contents(description, split, recordings, shape, np.dtype(recordings[0].signal.dtype)))
    return folder


def without(gesture):
    """The arguments of a `lab` that never recorded `gesture`."""
    classes = tuple(name for name in ("rest", "gesture1", "gesture2", "gesture3", "gesture4") if name != gesture)
    return {"classes": classes, "change": lambda each: None if each.spans[0].gesture == gesture else each}
