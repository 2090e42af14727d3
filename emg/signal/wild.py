"""Wild samples: values far beyond any in the training data, as a glitch or a corrupt packet gives.

One of them outweighs hours of signal in a sum of squares, and rings on in a filter. So each is replaced before anything
else sees it, by the sample 32 earlier. The limit is 8 to 16 times the usual peak of the training users' strongest
gesture (128 to 256 times for ready-made features), or 4 times the device's full scale if that is less.
"""

import hashlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from emg.data.store import DataSet
from emg.runtime.filtering import OutlierReplacer

_BLOCKS, _BLOCK_SAMPLES = 500, 32
_PEAKS = 8  # times the usual peak of the strongest gesture
_FEATURE_PEAKS = 128  # ready-made features can be high powers of the signal
_FULL_SCALES = 4
_LARGEST = 1e15  # its square is finite in float32


def device_limit(full_scale: float | None, channels: int) -> np.ndarray:
    """Per channel, the limit that holds without a look at the training data."""
    return np.full(channels, _FULL_SCALES * full_scale if full_scale else _LARGEST)


def fit_limit(data: DataSet, training: np.ndarray) -> np.ndarray:
    """Per channel, the magnitude beyond which a sample is wild, from a sample of the `training` spans.

    It is rounded up to a power of two, so that most folds have the same.
    """
    spans, ready_made = data.spans[training], data.description.kind == "features"
    lengths = (spans["stop"] - spans["start"]).astype(np.int64)
    rng, peaks = np.random.default_rng(0), [np.zeros(data.channels)]
    gestures = np.unique(spans["gesture"][lengths > 0])
    for gesture in gestures:
        weights = lengths * (spans["gesture"] == gesture)
        own = rng.choice(len(spans), max(20, _BLOCKS // len(gestures)), p=weights / weights.sum())
        within = (rng.integers(lengths[own])[:, None] + np.arange(_BLOCK_SAMPLES)) % lengths[own, None]
        firsts = data.recordings["offset"][spans["recording"][own]] + spans["start"][own]
        blocks = np.abs(data.signal.take(firsts[:, None] + within, 0).astype(float))
        usual = np.quantile(blocks.max(1 if ready_made else (1, 2)), 0.9, axis=0, method="lower")
        peaks.append(np.broadcast_to(usual, data.channels))
    peak = np.max(peaks, axis=0)
    limit = (_FEATURE_PEAKS if ready_made else _PEAKS) * 2 ** np.ceil(np.log2(np.where(peak > 0, peak, _LARGEST)))
    return np.minimum(limit, device_limit(None if ready_made else data.description.full_scale, data.channels))


def without_outliers(data: DataSet, limit: np.ndarray) -> DataSet:
    """`data` itself if it has no wild sample. Otherwise it gets another fingerprint, and so frames of its own."""
    return _without_outliers(data, tuple(limit.tolist()))


@lru_cache(maxsize=8)
def _without_outliers(data: DataSet, limit: tuple[float, ...]) -> DataSet:
    signal = None
    if data.signal.dtype.kind in "iu" and np.iinfo(data.signal.dtype).max + 1 <= min(limit):
        return data
    for offset, length in data.recordings[["offset", "length"]].tolist():
        samples = data.signal[offset : offset + length]
        replaced = OutlierReplacer(np.array(limit)).replaced(samples)
        if replaced is not samples:
            rows = np.flatnonzero((replaced != samples).any(1))
            signal = _private_copy(data.signal) if signal is None else signal
            signal[offset + rows] = replaced[rows]
    if signal is None:
        return data
    fingerprint = hashlib.sha256(f"{data.fingerprint} {limit}".encode()).hexdigest()[: len(data.fingerprint)]
    return replace(data, signal=signal, fingerprint=fingerprint)


def _private_copy(signal: np.ndarray) -> np.ndarray:
    """A copy to write to. Of a mapped file, only the pages that are written take memory."""
    mapped = signal.base
    if isinstance(mapped, np.memmap) and mapped.filename and mapped.shape == signal.shape:
        return np.asarray(np.memmap(mapped.filename, signal.dtype, "c", mapped.offset, signal.shape))
    return signal.copy()
