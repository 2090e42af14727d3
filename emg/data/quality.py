"""Warnings about what would mislead a search, and the summary of a data set.

A channel is clipped if over 1% of a user's samples are at its extremes. A row is wild if it lies 20 times further from
the median than 99% of the samples do. A user is named if their gestures look like rest for over 30% of the time.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from emg.data.marks import FEWEST_SAMPLES, is_distinctive
from emg.data.names import plural, some
from emg.data.people import people_among
from emg.data.plausibility import misreadings
from emg.data.ring import turned_users
from emg.data.store import DataSet
from emg.data.trimming import resting_fractions
from emg.errors import InputError

MUCH_LOST_NOTE = "Much of the signal was left out as damaged"
"""How a note starts that is also a warning."""

_CLIPPED_SHARE = 0.01
_RESTING_SHARE = 0.3
_WILD_FACTOR = 20  # times the size that 99% of the samples stay within
_WILD_PLACES_NAMED = 5


def summary(data: DataSet) -> dict[str, Any]:
    description = asdict(data.description)
    samples, channels = data.signal.shape
    counts = {"users": len(data.users), "recordings": len(data.recordings), "samples": samples}
    stored = {"channels": channels, "dtype": data.signal.dtype.name, "fingerprint": data.fingerprint}
    stored |= {"channel_names": data.channel_names, "unit": data.unit or None}
    parts: dict[str, Any] = {
        "sessions": _sessions(data),
        "split": asdict(data.split),
        "background": _background(data.background) if data.background else None,
    }
    parts |= {"cohorts": _cohorts(data), "outside": _cohorts(data.outside) if data.outside else []}
    return {"path": str(data.path.parent), **description, **counts, **stored, **parts}


def _sessions(data: DataSet) -> dict[str, list[str]]:
    """The names of each user's sessions, in the order recorded."""
    found: dict[str, list[str]] = {user: [] for user in data.users}
    for user, session in np.unique(data.recordings[["user", "session"]]).tolist():
        found[data.users[user]].append(data.sessions[session])
    return found


def _cohorts(data: DataSet) -> list[dict[str, object]]:
    return [{"name": part.name, "users": len(part.users), "gestures": part.gestures} for part in data.cohorts]


def _background(data: DataSet) -> dict[str, object]:
    return {
        "people": len(data.users),
        "recordings": len(data.recordings),
        "minutes": len(data.signal) / data.description.rate_hz / 60,
        "split": asdict(data.split),
        "notes": data.description.notes,
    }


def warnings(data: DataSet, window_ms: float = 200.0) -> list[str]:
    """One sentence for each problem found. Reads the signal one recording at a time."""
    if not 0 < window_ms < math.inf:
        raise InputError(f"--window-ms must be a positive number, not {window_ms}.")
    damage = [*heavy_losses(data), *misreadings(data), *_wild_rows(data)]
    if data.background:
        damage += [f"In the background: {warning}" for warning in _wild_rows(data.background)]
    if data.description.kind == "features":
        return [*damage, *_missing_gestures(data), *_shared(data)]
    labels = [*_missing_gestures(data), *_untrimmed(data)]
    return [*damage, *_channels(data), *_turned(data), *labels, *_short(data, window_ms), *_shared(data)]


def heavy_losses(data: DataSet) -> list[str]:
    """A warning for the labelled signal, and one for the background, if much of it was left out as damaged."""
    own = [note for note in data.description.notes if note.startswith(MUCH_LOST_NOTE)]
    return own + [f"In the background: {note}" for note in (heavy_losses(data.background) if data.background else ())]


def _wild_rows(data: DataSet) -> Iterator[str]:
    """Rows far beyond both the rest of their recording and the stronger recordings, so that no contraction is one."""
    usual, largest = np.zeros((2, len(data.recordings), data.channels))
    for index in range(len(data.recordings)):
        sizes = np.sort(_deviations(data.samples(index)), axis=0)
        usual[index], largest[index] = sizes[int(0.99 * (len(sizes) - 1))], sizes[-1]
    strong = np.quantile(usual, 0.9, axis=0, method="lower")
    if data.description.kind == "signal":  # channels share a unit, so a dead one is judged by the others
        strong = np.maximum(strong, np.median(strong))
    bounds = np.where(strong > 0, _WILD_FACTOR * np.maximum(usual, strong), np.inf)
    affected = np.flatnonzero((largest > bounds).any(axis=1))
    origins = data.origins() if len(affected) else []
    for index in affected[:_WILD_PLACES_NAMED]:
        signal = data.samples(index)
        wild = _deviations(signal) > bounds[index]
        (row, channel), count = np.argwhere(wild)[0], int(wild.any(axis=1).sum())
        yield (
            f"'{origins[index]}' has {count:,} wild {plural('row', count)}: sample {row + 1:,} of channel "
            f"{channel + 1} is {signal[row, channel]:g}, where strong signal swings by about {strong[channel]:.3g}. "
            "One such row can spoil a training. Mend the file, and prepare the data set again."
        )
    if len(more := affected[_WILD_PLACES_NAMED:]):
        named = some((f"'{origins[index]}'" for index in more), 3)
        yield f"There are wild rows in another {_recordings(len(more))} ({named})."


def _deviations(signal: np.ndarray) -> np.ndarray:
    """How far each sample of (time, channels) lies from its channel's median."""
    values = signal.astype(np.float64)
    return np.asarray(np.abs(values - np.median(values, axis=0)))


def _channels(data: DataSet) -> Iterator[str]:
    flat, clipped = np.zeros((2, len(data.users), data.channels), np.int64)
    samples = np.zeros(len(data.users), np.int64)
    for index, user in enumerate(data.recordings["user"]):
        signal = np.ascontiguousarray(data.samples(index).T)
        if signal.shape[1] >= FEWEST_SAMPLES:
            constant = signal.min(axis=1) == signal.max(axis=1)
            flat[user] += constant
            clipped[user] += np.where(constant, 0, _clipped_samples(signal, data.description.full_scale))
            samples[user] += signal.shape[1]
    fractions = clipped / np.maximum(samples, 1)[:, None]
    for channel in range(data.channels):
        if count := flat[:, channel].sum():
            users = _users(data, flat[:, channel] > 0)
            yield f"Channel {channel + 1} is flat in {_recordings(count)} of {users}."
        if (worst := fractions[:, channel].max()) > _CLIPPED_SHARE:
            users = _users(data, fractions[:, channel] > _CLIPPED_SHARE)
            yield f"Channel {channel + 1} is clipped in up to {worst:.1%} of the samples of {users}."


def _clipped_samples(signal: np.ndarray, full_scale: float | None) -> np.ndarray:
    """How many samples of each channel of (channels, time) are clipped."""
    if full_scale and signal.dtype.kind == "i":
        return np.asarray(((signal >= full_scale - 1) | (signal <= -full_scale)).sum(axis=1))
    # With no known range, clipping shows as a pile-up: the extreme is far commoner than the next value.
    counts = np.zeros(len(signal), np.int64)
    for channel, values in enumerate(signal):
        levels, times = np.unique(values, return_counts=True)
        ends = [(-1, -2), (0, 1)] if levels[0] < 0 else [(-1, -2)]  # an envelope rests on its floor
        if len(levels) > 2:
            counts[channel] = sum(times[end] for end, near in ends if times[end] > 3 * times[near] + 2)
    return counts


def _missing_gestures(data: DataSet) -> Iterator[str]:
    has = np.zeros((len(data.users), len(data.description.classes)), bool)
    has[data.span_users, data.spans["gesture"]] = True
    for gesture, name in enumerate(data.description.classes):
        if not has[:, gesture].all():
            yield f"Gesture '{name}' is missing for {_users(data, ~has[:, gesture])}."


def _untrimmed(data: DataSet) -> Iterator[str]:
    fractions = resting_fractions(data)
    if (much := fractions > _RESTING_SHARE).any():
        yield (
            f"About {fractions[much].mean():.0%} of the time that is labelled as a gesture looks like rest, for "
            f"{_users(data, much)}. Prepare the data set with --trim."
        )


def _turned(data: DataSet) -> Iterator[str]:
    if users := turned_users(data):
        yield (
            f"The band looks turned or mirrored for {plural('user', len(users))} {some(users, 40)}. "
            "align.enabled deals with that, and `auto` sets it."
        )


def _short(data: DataSet, window_ms: float) -> Iterator[str]:
    short = np.flatnonzero(data.recordings["length"] < round(window_ms * data.description.rate_hz / 1000))
    if len(short):
        origins = data.origins()
        named = some((f"'{origins[index]}'" for index in short), 3)
        yield f"Shorter than a window of {window_ms:g} ms: {_recordings(len(short))} ({named})."


def _shared(data: DataSet) -> Iterator[str]:
    pairs: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    users = data.recordings["user"]
    for first, *others in _copies(data):
        for index in others:
            if users[first] != users[index]:
                pairs[users[first], users[index]].append((first, index))
    origins = data.origins() if pairs else []
    for (one, other), found in pairs.items():
        yield (
            f"Users {data.users[one]} and {data.users[other]} share {_recordings(len(found))}, such as "
            f"'{origins[found[0][0]]}' and '{origins[found[0][1]]}'. Results on either may be too good."
        )
    paired = {data.users[position] for pair in pairs for position in pair}
    for person in people_among(data, data.users):
        if len(person) > 1 and not paired.issuperset(person):
            yield f"Users {some(person)} share signal, rescaled or cut differently. They count as one person."


def _copies(data: DataSet) -> list[list[int]]:
    """The groups of recordings that are equal."""
    alike = defaultdict(list)  # so that only a few recordings are read whole
    for index in range(len(data.recordings)):
        alike[data.recordings["length"][index], data.samples(index)[:FEWEST_SAMPLES].tobytes()].append(index)
    equal = defaultdict(list)
    for index in sorted(index for group in alike.values() if len(group) > 1 for index in group):
        if is_distinctive(data.samples(index)):
            equal[hashlib.sha256(data.samples(index).data).digest()].append(index)
    return [group for group in equal.values() if len(group) > 1]


def _users(data: DataSet, mask: np.ndarray) -> str:
    names = [data.users[index] for index in np.flatnonzero(mask)]
    return f"{plural('user', len(names))} {some(names)}"


def _recordings(count: int) -> str:
    return f"{count:,} {plural('recording', count)}"
