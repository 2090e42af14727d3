"""Marks: short texts by which a person is recognised in any data set that holds one of their recordings.

One is a digest of the samples, and another of where the channels peak. That outlasts cropping and another unit, offset,
polarity or order of channels. It does not outlast filtering, resampling or dropping a channel.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from emg.cache import Lease, entry_for
from emg.data.recording import Marks
from emg.data.store import DataSet
from emg.errors import InputError
from emg.files import read_json, write_json

FEWEST_SAMPLES = 20
"""A shorter stretch can be constant, or equal to another, by chance."""

_STRETCH = 128  # samples, and in a shorter recording the fewest values
_PHRASE = 16  # samples
_DISTINCT_PHRASES = 0.75  # of a stretch's. Silence and mains hum repeat themselves, and are alike in everybody
_KEPT = 64  # stretches of each user
_MOST_TRIED = 512  # in one recording
_MULTIPLIER = 0x9E3779B97F4A7C15
_CACHED_FROM = 10**6  # samples

_by_fingerprint: dict[str, dict[str, Marks]] = {}


def signal_marks(data: DataSet) -> dict[str, Marks]:
    """The marks of each user's signal as `data` holds it, even of those whom `without_test_users` hides."""
    if data.fingerprint not in _by_fingerprint:
        _by_fingerprint[data.fingerprint] = _cached(data) if len(data.signal) >= _CACHED_FROM else _computed(data)
    return _by_fingerprint[data.fingerprint]


def recording_marks(signal: np.ndarray) -> list[str]:
    """The marks of one recording. A copy that is scaled, or cropped a little, shares some of them."""
    return [_digest(signal.astype("<f4") + 0), *_stretch_marks([signal])]


def is_distinctive(signal: np.ndarray) -> bool:
    """Whether two recordings with these samples must be copies."""
    return len(signal) >= FEWEST_SAMPLES and bool((signal != signal[0]).any())


def _cached(data: DataSet) -> dict[str, Marks]:
    with Lease(entry_for(data.fingerprint, b"marks 1")) as entry:
        with suppress(InputError, OSError, LookupError, TypeError):
            stored = read_json(entry / "marks.json")
            return {user: Marks(*stored[user]) for user in data.users}
        marks = _computed(data)
        write_json(entry / "marks.json", marks)
        return marks


def _computed(data: DataSet) -> dict[str, Marks]:
    recordings = np.split(data.signal, data.recordings["offset"][1:])
    marks = {}
    for position, user in enumerate(data.users):
        own = [recordings[index] for index in np.flatnonzero(data.recordings["user"] == position)]
        own = [signal for signal in own if is_distinctive(signal)]
        # A data set's type is the smallest that holds all its users' values. Adding 0 turns -0.0 into 0.0.
        marks[user] = Marks([], [_digest(signal.astype("<f4") + 0) for signal in own], _stretch_marks(own))
    return marks


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:12]


def _stretch_marks(recordings: Iterable[np.ndarray]) -> list[str]:
    """The digests of the stretches with the lowest hashes, lowest first (a bottom-k MinHash sketch).

    Their content alone chooses them, so a copy that is cropped or cut into pieces gives the same ones.
    """
    lowest: dict[int, str] = {}
    for signal in recordings:
        bound = max(lowest) if len(lowest) == _KEPT else 2**64 - 1
        lowest.update(islice(_stretches_below(bound, signal), _KEPT))
        lowest = dict(sorted(lowest.items())[:_KEPT])
    return list(lowest.values())


def _stretches_below(bound: int, signal: np.ndarray) -> Iterator[tuple[int, str]]:
    """The hash and the digest of each varied stretch of a recording whose hash is below `bound`, lowest first."""
    turns = _turns(signal)
    if len(turns) < 2 * _PHRASE or len(turns) * signal.shape[1] < _STRETCH:
        return
    # Each step joins the hashes of two neighbouring stretches into that of one twice as long.
    hashes = phrases = turns.astype(np.uint64) + np.uint64(1)
    length = 1
    while 2 * length <= min(_STRETCH, len(turns)):
        hashes = hashes[:-length] * np.uint64(pow(_MULTIPLIER, length, 2**64)) + hashes[length:]
        length *= 2
        if length == _PHRASE:
            phrases = hashes
    starts = np.flatnonzero(hashes < np.uint64(bound))
    for start in starts[np.argsort(hashes[starts])[:_MOST_TRIED]]:
        own = phrases[start : start + length - _PHRASE + 1].tolist()
        if len(set(own)) >= _DISTINCT_PHRASES * len(own):
            yield int(hashes[start]), _digest(turns[start : start + length])


def _turns(signal: np.ndarray) -> np.ndarray:
    """How many channels have a peak or a trough at each sample. No unit, offset, polarity or order changes that."""
    rises, falls = signal[1:] > signal[:-1], signal[1:] < signal[:-1]
    turning = (rises[:-1] & falls[1:]) | (falls[:-1] & rises[1:])
    return np.asarray(np.einsum("tc->t", turning, dtype=np.int32), "<i4")
