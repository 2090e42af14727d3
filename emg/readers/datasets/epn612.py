"""EMG-EPN-612 (Benalcázar et al.), one JSON file per user. The users' personal details are never copied."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emg.data.names import canonical, natural, some
from emg.data.recording import Description, Recording, Span, Split
from emg.data.users import split_of
from emg.errors import InputError
from emg.readers.base import Findings
from emg.readers.datasets import myo
from emg.readers.json_text import parse_object
from emg.readers.source import File

_GESTURES = ("noGesture", "fist", "waveIn", "waveOut", "open", "pinch")
_SPELLINGS = {name.lower(): name for name in _GESTURES}
_PATH = re.compile(r"/(training|testing)JSON/user(\d+)/user\2\.json$", re.IGNORECASE)
_PARTS = {"training": range(1, 307), "validation": range(307, 333), "test": range(333, 613)}
_USERS_PER_FOLDER = 306


class Epn612(myo.MyoReader):
    """`{training,testing}JSON/userN/userN.json`. Users 1-306 train, 307-332 validate and 333-612 test.

    A contraction's bounds come from the `groundTruth` mask, unless `groundTruthIndex` differs by more than a sample. A
    gesture with neither is kept whole. Personal details are dropped, and a partial download works.
    """

    name = "epn612"
    accepts = ("pinch",)
    gestures = _GESTURES

    def select(self, files: Sequence[File]) -> list[File]:
        selected: dict[int, File] = {}
        for file in files:
            if (found := _PATH.search(file.location)) and 1 <= int(found[2]) <= _USERS_PER_FOLDER:
                user = int(found[2]) + (_USERS_PER_FOLDER if found[1].lower() == "testing" else 0)
                if user in selected:
                    raise InputError(f"{selected[user].name} and {file.name} are the same user. Keep one.")
                selected[user] = file.with_fields(user=str(user))
        return [selected[user] for user in sorted(selected)]

    def read(self, file: File, findings: Findings) -> Iterator[Recording]:
        content, user = parse_object(file.text(), file.name), file.fields["user"]
        general = content.get("generalInfo")
        rate_hz = general.get("samplingFrequencyInHertz") if isinstance(general, dict) else None
        findings.rate_hz = float(rate_hz) if isinstance(rate_hz, int | float) else None
        reps: Counter[str] = Counter()
        unbounded = []
        # The second half of the recordings in testingJSON was published without labels.
        groups = ["trainingSamples"] if int(user) > _USERS_PER_FOLDER else ["trainingSamples", "testingSamples"]
        for group in groups:
            samples = content.get(group)
            if not isinstance(samples, dict):
                raise InputError(f"{file.name}: has no recordings under '{group}'.")
            for key in sorted(samples, key=natural):
                try:
                    gesture = _gesture(samples[key])
                    reps[gesture] += 1
                    if gesture == "pinch" and not self.options.pinch:
                        continue
                    signal = _signal(samples[key])
                    span = Span(0, len(signal), gesture, reps[gesture] - 1, _active(samples[key], len(signal)))
                except InputError as error:
                    findings.damaged(f"{group}.{key}", str(error), "recording")
                else:
                    if span.active is None and gesture != _GESTURES[0]:
                        unbounded.append(f"{group}.{key}")
                    yield Recording(user, "1", signal, (span,), f"{file.name}, {group}.{key}")
        if unbounded:
            findings.notes.append(
                f"{file.name}: neither groundTruth nor groundTruthIndex says when the gesture is made in "
                f"{some(unbounded)}. The whole recording counts as the gesture, its rest included."
            )

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        present = set(map(int, users))
        notes = [
            f"{len(missing)} of the {len(part)} {name} users are missing: {_ranges(missing)}."
            for name, part in _PARTS.items()
            if (missing := [user for user in part if user not in present])
        ]
        return replace(super().describe(users, gestures, rate_hz), notes=tuple(notes))

    def split(self, users: Sequence[str]) -> Split:
        val, test = ([user for user in users if int(user) in _PARTS[part]] for part in ("validation", "test"))
        return split_of(users, val, test)


def _gesture(sample: Any) -> str:
    name = sample.get("gestureName") if isinstance(sample, dict) else None
    if canonical(name) not in _SPELLINGS:
        raise InputError("gestureName is missing" if name is None else f"unknown gestureName {name!r:.40}")
    return _SPELLINGS[canonical(name)]


def _signal(sample: dict[str, object]) -> np.ndarray:
    names, emg = [f"ch{number}" for number in range(1, myo.CHANNELS + 1)], sample.get("emg")
    if not isinstance(emg, dict) or set(emg) != set(names):
        raise InputError(f"emg does not hold exactly the channels ch1 to ch{myo.CHANNELS}")
    lengths = [len(emg[name]) if isinstance(emg[name], list) else 0 for name in names]
    if len(set(lengths)) > 1 or not lengths[0]:
        raise InputError(f"the channels are empty or differ in length ({', '.join(map(str, lengths))})")
    try:
        signal = np.array([emg[name] for name in names], float).T
    except (ValueError, TypeError, OverflowError):
        signal = np.empty(0)
    if signal.ndim != 2:
        raise InputError("emg holds something other than numbers")
    if not (intact := myo.in_range(signal)).all():
        raise InputError(f"sample {intact.argmin() + 1}: {myo.OUT_OF_RANGE}")
    return signal


def _active(sample: dict[str, object], length: int) -> tuple[int, int] | None:
    """The annotated bounds [start, stop) of the contraction.

    `groundTruthIndex` counts from 1 and includes its end. The mask stands in where that is missing or off by one.
    """
    masked = _masked(sample.get("groundTruth"), length)
    match sample.get("groundTruthIndex"):
        case None | []:
            return masked
        case [int() | float() as first, int() | float() as last] if masked and _nearly(masked, first - 1, last):
            return masked
        case [int() | float() as first, int() | float() as last] if 1 <= first <= last <= length:
            return int(first) - 1, int(last)
        case bounds:
            raise InputError(f"groundTruthIndex {bounds!s:.40} is not two numbers within the {length} samples")


def _masked(mask: object, length: int) -> tuple[int, int] | None:
    """The bounds [start, stop) of the samples that a `groundTruth` mask marks, if it marks any."""
    marked = mask[:length] if isinstance(mask, list) else []
    return (marked.index(1), len(marked) - marked[::-1].index(1)) if 1 in marked else None


def _nearly(bounds: tuple[int, int], start: float, stop: float) -> bool:
    return abs(bounds[0] - start) <= 1 and abs(bounds[1] - stop) <= 1


def _ranges(numbers: list[int]) -> str:
    groups = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{group[0]}-{group[-1]}" if len(group) > 1 else f"{group[0]}" for group in groups)
