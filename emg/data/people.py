"""Telling people by their recordings, since one person's files can stand under several user ids."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from emg.data.store import DataSet

FEWEST_SAMPLES = 20
"""A shorter stretch can be constant, or equal to another, by chance."""

_person_by_fingerprint: dict[str, dict[str, str]] = {}


def copies(data: DataSet) -> list[list[int]]:
    """The groups of recordings in the file that are equal.

    Those that `without_test_users` hides are compared too: two users can be linked through a test user alone.
    """
    recordings = np.split(data.signal, data.recordings["offset"][1:])
    alike = defaultdict(list)  # so that only a few recordings are read whole
    for index, signal in enumerate(recordings):
        alike[len(signal), hash(signal[:FEWEST_SAMPLES].tobytes())].append(index)
    equal = defaultdict(list)
    for index in sorted(index for group in alike.values() if len(group) > 1 for index in group):
        if _is_distinctive(recordings[index]):
            equal[hashlib.sha256(recordings[index].data).digest()].append(index)
    return [group for group in equal.values() if len(group) > 1]


def people_among(data: DataSet, users: Iterable[str]) -> list[list[str]]:
    """`users` in their order, grouped into one person where shared recordings link them, directly or through others."""
    if data.fingerprint not in _person_by_fingerprint:
        _person_by_fingerprint[data.fingerprint] = _person_of_each_user(data)
    person, people = _person_by_fingerprint[data.fingerprint], defaultdict(list)
    for user in users:
        people[person[user]].append(user)
    return list(people.values())


def leaked_test_users(data: DataSet) -> list[str]:
    """The test users who are one person with a training or validation user."""
    split, test = data.split, set(data.split.test)
    people = people_among(data, split.train + split.val + split.test)
    leaked = {user for person in people if not test.issuperset(person) for user in person}
    return [user for user in split.test if user in leaked]


def marks_of(data: DataSet, user: str, backwards: bool = False) -> Iterator[str]:
    """A short digest of each of a user's recordings, which is the same in any data set that holds that recording."""
    own = np.flatnonzero(data.recordings["user"] == data.users.index(user))
    for index in own[::-1] if backwards else own:
        if _is_distinctive(signal := data.samples(index)):
            # A data set's type is the smallest that holds all its users' values. Adding 0 turns -0.0 into 0.0.
            yield hashlib.sha256((signal.astype("<f4") + 0).tobytes()).hexdigest()[:12]


def outer_marks(data: DataSet, user: str) -> list[str]:
    """The marks of a user's first and last recording."""
    return [mark for backwards in (False, True) for mark in islice(marks_of(data, user, backwards), 1)]


def _person_of_each_user(data: DataSet) -> dict[str, str]:
    """For each user, one id that stands for all those of the same person."""
    person = np.arange(len(data.users))
    for group in copies(data):
        linked = person[data.recordings["user"][group]]
        person[np.isin(person, linked)] = linked.min()
    return {user: data.users[first] for user, first in zip(data.users, person, strict=True)}


def _is_distinctive(signal: np.ndarray) -> bool:
    return len(signal) >= FEWEST_SAMPLES and bool((signal != signal[0]).any())
