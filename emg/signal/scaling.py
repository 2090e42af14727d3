"""Scaling fitted on the training users, and its hand-over to RunningNorm."""

import math

import numpy as np

from emg.config import Norm
from emg.data.windows import Windows
from emg.runtime.filtering import OutlierReplacer
from emg.runtime.normalisation import FixedScaling, RunningNorm, shift_and_gain
from emg.runtime.stage import Stage
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor

_SAMPLE_VALUES = 4_000_000
_WILD, _WILD_FEATURE = 100, 1000  # times the training users' usual magnitude; a feature can be a square
_SETTLING_S = 1


def fit_scaling(norm: Norm, input_cache: InputCache, spans: np.ndarray, windows: Windows) -> np.ndarray:
    """The scaling fitted on the training part, shaped (2, columns).

    For RunningNorm it is the population's mean and second moment, and otherwise the shift and gain. A RunningNorm
    that is added after training has four rows: the shift and gain of training, then the population's moments.
    """
    if norm.kind != "running":
        return _fit_fixed(norm.kind, input_cache, windows)
    population = np.nanmean(input_cache.session_moments(spans), axis=0)
    return population if norm.in_training else np.concatenate([_fit_fixed("none", input_cache, windows), population])


def alike_round_the_ring(scaling: np.ndarray, norm: Norm, orders: np.ndarray) -> np.ndarray:
    """`scaling`, averaged over the columns that the placements' `orders` exchange.

    Columns are scaled before they are reordered, so only then does a turned band give the same input once aligned.
    """
    pooled = scaling[:, orders].mean(1)
    if norm.kind != "running" or not norm.in_training:  # row 1 is a gain, which a silent electrode would rule
        pooled[1] = 1 / (1 / scaling[1])[orders].mean(0)
    return pooled


def _fit_fixed(kind: str, input_cache: InputCache, windows: Windows) -> np.ndarray:
    preprocessor = input_cache.preprocessor
    if kind == "none" and preprocessor.full_scale and not preprocessor.features:
        return np.array([[0], [1 / preprocessor.full_scale]]).repeat(preprocessor.columns, 1)
    most = max(100, _SAMPLE_VALUES // (preprocessor.frame_grid.length * preprocessor.columns))
    frames = input_cache.sampled(windows, most)[0].reshape(-1, preprocessor.columns).astype(float)
    if kind == "robust":
        low, shift, high = np.percentile(frames, [25, 50, 75], axis=0)
        spread = np.where(high > low, high - low, frames.std(0))
    elif kind == "minmax":
        shift, spread = frames.min(0), np.ptp(frames, axis=0)
    else:
        shift, spread = frames.mean(0), frames.std(0)
    return np.stack([shift, 1 / np.where(spread > 0, spread, 1)])


def frame_guard(norm: Norm, scaling: np.ndarray, preprocessor: Preprocessor) -> OutlierReplacer:
    """A guard against wild frames, which samples within their own limit can give once a filter removes an offset."""
    if norm.kind == "running":
        usual = np.sqrt(scaling[-1])
    else:  # quartiles may both lie within rest
        usual = np.abs(scaling[0]) + (10 if norm.kind == "robust" else 1) / scaling[1]
    if preprocessor.takes_signal:  # a channel that was quiet in training need not be so on a new wearer
        usual = np.full_like(usual, usual.max())
    settling = round(_SETTLING_S * preprocessor.frame_rate_hz) if preprocessor.has_signal else 0
    limit = np.where(usual > 0, (_WILD if preprocessor.takes_signal else _WILD_FEATURE) * usual, np.inf)
    return OutlierReplacer(limit, settling)


def normaliser(norm: Norm, scaling: np.ndarray, preprocessor: Preprocessor) -> Stage:
    """The stage that gives one session its shift and gain."""
    if norm.kind != "running":
        return FixedScaling(scaling)
    rate_hz, trained = preprocessor.frame_rate_hz, None if norm.in_training else scaling[:2]
    tau, guard = math.inf if norm.cumulative else norm.tau_s * rate_hz, frame_guard(norm, scaling, preprocessor)
    return RunningNorm(scaling[-2:], tau, norm.prior_s * rate_hz, norm.pooling, trained, guard)


def training_norms(
    norm: Norm, scaling: np.ndarray, input_cache: InputCache, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shift and gain per session, each (sessions, columns). Under RunningNorm, each session has its own."""
    if norm.kind == "running" and norm.in_training:
        return shift_and_gain(input_cache.session_moments(spans), scaling, norm.pooling)
    shape = 2, len(input_cache.data.sessions), scaling.shape[1]
    shift, gain = np.broadcast_to(scaling[:2, None].astype(np.float32), shape)
    return shift, gain
