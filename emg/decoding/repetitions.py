"""The labelled repetitions that a model is calibrated with: checking them, and finding the contraction in each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emg.data.contractions import contraction_bounds, level
from emg.data.names import canonical, some
from emg.errors import InputError
from emg.runtime.windows import Windowing

Recordings = Mapping[str, Sequence[np.ndarray] | Mapping[str, np.ndarray] | np.ndarray]
"""Per gesture: a list of recordings (time, channels), the same by the names that messages are to use, or just one."""
_SHORTEST_S = 0.5
_MOST_WINDOWS = 200  # of one repetition


class Repetition(NamedTuple):
    name: str
    gesture: int
    signal: np.ndarray
    windows: np.ndarray
    """The numbers of some windows that are spread over its contraction."""


def repetitions_of(
    recordings: Recordings, classes: Sequence[str], rest: int | None, windowing: Windowing
) -> list[Repetition]:
    """The checked `recordings`, in the order of the model's gestures."""
    if not isinstance(recordings, Mapping):
        raise InputError("A calibration needs a dict from each gesture's name to a list of its recordings.")
    checked = []
    for label, own in recordings.items():
        gesture = gesture_named(label, classes)
        if not isinstance(own, Mapping):
            own = _named(own, classes[gesture])
        checked += [(name, gesture, _checked(name, signal, windowing)) for name, signal in own.items()]
    if all(gesture == rest for _, gesture, _ in checked):
        raise InputError("A calibration needs a recording of at least one gesture other than rest.")

    rate_hz, (length, stride), found = windowing.rate_hz, windowing.grid, []
    resting = [signal for _, gesture, signal in checked if gesture == rest and windowing.has_signal]
    rest_level = float(np.median([np.median(level(each, rate_hz)) for each in resting])) if resting else None
    for name, gesture, signal in sorted(checked, key=lambda each: each[1]):
        trims = gesture != rest and windowing.has_signal
        bounds = contraction_bounds(signal, rate_hz, rest_level) if trims else None
        start, stop = bounds if bounds and bounds[1] - bounds[0] >= length + 2 * stride else (0, len(signal))
        numbers = np.arange(-(-start // stride), windowing.grid.count_windows(stop))
        found.append(Repetition(name, gesture, signal, spread(numbers, _MOST_WINDOWS)))
    return found


def spread(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many of `values`, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def gesture_named(label: object, classes: Sequence[str]) -> int:
    """The position of a gesture, however its name is spelt. In file names, `_` or `-` may stand for a space."""
    for spelling in (str, canonical, lambda name: canonical(name).replace("_", " ").replace("-", " ")):
        if spelling(label) in (names := [spelling(name) for name in classes]):
            return names.index(spelling(label))
    raise InputError(f"'{label}' is none of the model's gestures, which are {some(classes, 60)}.")


def least_samples(windowing: Windowing) -> int:
    """The length of the shortest repetition that can be used."""
    return max(windowing.length + windowing.stride, round(_SHORTEST_S * windowing.rate_hz) * windowing.has_signal)


def is_constant(signal: np.ndarray, windowing: Windowing) -> bool:
    return windowing.has_signal and bool((signal == signal[0]).all())


def _named(recordings: object, gesture: str) -> dict[str, np.ndarray]:
    """A gesture's list of recordings, or its only one, by the names that messages use."""
    listed: Any = [recordings] if getattr(recordings, "ndim", 3) < 3 else recordings  # an array, tensor or DataFrame
    if isinstance(listed, str | bytes) or not isinstance(listed, Iterable):
        raise InputError(
            f"'{gesture}': needs a list of recordings, each an array shaped (time, channels), not {recordings!r:.60}. "
            "Leave out a gesture that has none."
        )
    return {f"recording {number} of '{gesture}'": each for number, each in enumerate(listed, 1)}


def _checked(name: str, recording: np.ndarray, windowing: Windowing) -> np.ndarray:
    try:
        signal = np.asarray(recording).astype(float, casting="same_kind" if np.iscomplexobj(recording) else "unsafe")
    except (TypeError, ValueError, OverflowError, RuntimeError):  # the last is from a tensor with a gradient
        raise InputError(f"{name}: must be an array of numbers, shaped (time, {windowing.channels}).") from None
    if signal.ndim != 2 or signal.shape[1] != windowing.channels:
        raise InputError(f"{name}: must be shaped (time, {windowing.channels}), not {signal.shape}.")
    if not (finite := np.isfinite(signal).all(1)).all():
        raise InputError(f"{name}: row {finite.argmin()} is not finite. Cut the recording there.")
    if len(signal) < (least := least_samples(windowing)):
        raise InputError(f"{name}: has {len(signal)} samples, and a repetition needs at least {least}.")
    if is_constant(signal, windowing):
        raise InputError(f"{name}: holds no signal, as every channel is constant. Record it again.")
    return signal
