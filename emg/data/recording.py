"""What a reader hands to the store."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

_PUBLIC_LAYOUTS = {
    "epn612": ("epn612", 200),
    "myo-armband": ("myo-armband", 200),
    "myo-kanoga": ("myo-kanoga", 200),
    "myo-readings": ("myo-readings", 200),
    "ninapro": ("ninapro-db1", 100),
    "synapse": ("synapse", 512),
}
"""For each reader whose files have published user ids, the cohort and its sampling rate."""
PROTOCOL_REPS = {"epn612": 25}  # its test users have no more, so all its users are split alike
"""By the name of a public data set: how many repetitions of each gesture its study splits."""


@dataclass(frozen=True)
class Span:
    """The samples [start, stop) of a recording that carry one gesture."""

    start: int
    stop: int
    gesture: str
    rep: int | None = None
    """Repetition, counted from 0. None: the store counts the user's spans of this gesture."""
    active: tuple[int, int] | None = None
    """Annotated bounds [start, stop) of the contraction, in samples of the recording."""


@dataclass(frozen=True)
class Recording:
    """An unbroken stretch of signal, shaped (time, channels). Samples outside every span have no label."""

    user: str
    session: str
    signal: np.ndarray
    spans: tuple[Span, ...]
    origin: str
    """Where it came from, relative to the source folder; for messages."""


@dataclass(frozen=True)
class Description:
    """The facts that hold for a whole data set."""

    name: str
    rate_hz: float
    classes: tuple[str, ...]
    rest: str | None = None
    full_scale: float | None = None
    """The converter's range (128 for the Myo), where it is known."""
    ring: bool = False
    """Whether the electrodes, in order, go evenly round the arm."""
    kind: Literal["signal", "features"] = "signal"
    """With `features`, each row is one window's ready-made features."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    """What was missing or left out when the data set was made."""


@dataclass(frozen=True)
class Split:
    """The ids of the training, validation and test users."""

    train: tuple[str, ...]
    val: tuple[str, ...]
    test: tuple[str, ...]

    @property
    def everyone(self) -> tuple[str, ...]:
        return self.train + self.val + self.test

    @property
    def empty_parts(self) -> list[str]:
        """What the parts without users are called in a message."""
        parts = {"training": self.train, "validation": self.val, "test": self.test}
        return [name for name, users in parts.items() if not users]


@dataclass(frozen=True)
class CohortPart:
    """The part of a combined data set that came from one cohort."""

    name: str
    source: str
    """The name of the data set that it came from, which several parts can share."""
    users: tuple[str, ...]
    gestures: tuple[str, ...]
    """Those of the combined data set's gestures that the cohort recorded."""


class Marks(NamedTuple):
    """The texts by which a person is recognised. Sharing any one of them makes two users one person."""

    ids: list[str]
    """Their id in a public cohort."""
    recordings: list[str]
    """A digest of each recording's samples, in recorded order."""
    stretches: list[str]
    """Digests of the shape of some short stretches, which outlast rescaling and cropping."""


def public_cohort(data_name: str, rate_hz: float | None = None) -> str | None:
    """The public cohort that a data set of that name and rate holds, if any."""
    if data_name not in _PUBLIC_LAYOUTS:
        return None
    cohort, own_rate_hz = _PUBLIC_LAYOUTS[data_name]
    # NinaPro's databases share a layout, and each numbers its people from 1. Only the rate tells which it is.
    return cohort if rate_hz == own_rate_hz or (rate_hz is None and cohort == data_name) else None


def is_rest(gestures: Any, rest: int | None) -> Any:
    """A mask over an array or tensor of gestures; all false for a data set without rest."""
    return gestures == (-1 if rest is None else rest)
