"""What a reader hands to the store."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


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


@dataclass(frozen=True)
class CohortPart:
    """The part of a combined data set that came from one cohort."""

    name: str
    source: str
    """The name of the data set that it came from, which several parts can share."""
    users: tuple[str, ...]
    gestures: tuple[str, ...]
    """Those of the combined data set's gestures that the cohort recorded."""


def is_rest(gestures: Any, rest: int | None) -> Any:
    """A mask over an array or tensor of gestures; all false for a data set without rest."""
    return gestures == (-1 if rest is None else rest)
