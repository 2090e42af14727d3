"""What every recording of a Myo armband has in common."""

from collections.abc import Iterable

import numpy as np

from emg.data.recording import Description

CHANNELS = 8
RATE_HZ = 200.0
OUT_OF_RANGE = "a value is not a whole number from -128 to 127"


def in_range(samples: np.ndarray) -> np.ndarray:
    """Which rows of (time, channels) the armband's converter can have produced."""
    return np.asarray(((samples >= -128) & (samples <= 127) & (samples == np.round(samples))).all(axis=1))


def description(name: str, rate_hz: float, gestures: Iterable[str], notes: Iterable[str] = ()) -> Description:
    """The description of a data set recorded with a Myo. The first of `gestures` is rest."""
    classes = tuple(gestures)
    return Description(name, rate_hz, classes, classes[0], full_scale=128.0, ring=True, notes=tuple(notes))
