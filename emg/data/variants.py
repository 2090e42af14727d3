"""The four window variants, which say which samples of a labelled span count, and as which gesture."""

import numpy as np
import scipy  # its slow submodules load on first use

from emg.config import Window
from emg.data.recording import is_rest
from emg.data.store import DataSet

PIECE = np.dtype([(name, "<i4") for name in ("span", "recording", "start", "stop", "gesture")])
"""The samples [start, stop) of a span that count as `gesture` under a variant."""
# These two define the `segmented` variant, which comes from the reference (docs/methods.md).
_SMOOTH_MS = 25
_ENERGY_THRESHOLD = 0.25


def pieces_of(data: DataSet, window: Window, length: int, stride: int, threshold: float | None) -> np.ndarray:
    """The labelled pieces of `data.spans`, in their order. `threshold` is that of the `standard` variant."""
    spans = data.spans
    active = ~is_rest(spans["gesture"], data.rest)
    cropped = active & window.crop
    pieces = np.empty(len(spans), PIECE)
    pieces["span"] = np.arange(len(spans))
    pieces["recording"], pieces["gesture"] = spans["recording"], spans["gesture"]
    pieces["start"] = np.where(cropped, spans["active_start"], spans["start"])
    pieces["stop"] = np.where(cropped, spans["active_stop"], spans["stop"])
    if window.variant == "raw":
        return pieces

    smoothing = max(1, round(_SMOOTH_MS * data.description.rate_hz / 1000))
    trimmed = []
    for (span, recording, start, stop, gesture), is_active in zip(pieces.tolist(), active, strict=True):
        first, last = start, stop
        if is_active and stop - start > length + stride:
            samples = data.samples(recording)[start:stop].astype(np.float32)
            if threshold is None:
                low, high = _energy_bounds(samples, smoothing)
            else:
                low, high = _amplitude_bounds(samples, length, stride, threshold)
            if high - low > length + stride:
                first, last = start + low, start + high
        trimmed.append((span, recording, first, last, gesture))
        if window.variant == "relabeled":
            trimmed += [(span, recording, a, b, data.rest) for a, b in ((start, first), (last, stop)) if b > a]
    return np.array(trimmed, PIECE)


def rest_threshold(data: DataSet, training: np.ndarray, length: int, stride: int) -> float:
    """Mean + 3σ of the mean absolute value of the rest windows among the `training` spans."""
    rest = data.spans[training & (data.spans["gesture"] == data.rest)]
    levels = [
        _window_levels(data.samples(recording)[start:stop].astype(np.float32), length, stride)
        for recording, start, stop in rest[["recording", "start", "stop"]].tolist()
    ]
    pooled = np.concatenate([np.empty(0), *levels])
    return float(pooled.mean() + 3 * pooled.std()) if len(pooled) else 0.0


def _window_levels(samples: np.ndarray, length: int, stride: int) -> np.ndarray:
    total = np.concatenate([[0], np.abs(samples).mean(1).cumsum(dtype=np.float64)])
    return (total[length::stride] - total[: max(0, len(total) - length) : stride]) / length


def _amplitude_bounds(samples: np.ndarray, length: int, stride: int, threshold: float) -> tuple[int, int]:
    above = np.flatnonzero(_window_levels(samples, length, stride) > threshold)
    return (above[0] * stride, above[-1] * stride + length) if len(above) else (0, 0)


def _energy_bounds(samples: np.ndarray, smoothing: int) -> tuple[int, int]:
    power = samples**2
    energy = scipy.ndimage.uniform_filter1d(power[:, power.sum(0).argmax()], smoothing, mode="constant")
    above = np.flatnonzero(energy - energy.min() > _ENERGY_THRESHOLD * np.ptp(energy))
    return (above[0], above[-1] + 1) if len(above) else (0, 0)
