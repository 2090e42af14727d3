"""Scaling fitted on the training users, and its hand-over to RunningNorm."""

import math
from dataclasses import dataclass

import numpy as np

from emg.config import Norm
from emg.data.windows import Windows
from emg.signal.input_cache import InputCache
from emg.signal.running_norm import PopulationMatcher, RunningNorm, shift_and_gain

_SAMPLE_VALUES = 4_000_000


@dataclass(frozen=True)
class FixedNorm:
    """A normaliser with the same shift and gain for everyone, and the interface of RunningNorm."""

    shift: np.ndarray
    gain: np.ndarray

    def update(self, frames: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(at), len(self.shift))
        return np.broadcast_to(self.shift, shape), np.broadcast_to(self.gain, shape)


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
    ranges, numbers = windows.sample(
        max(100, _SAMPLE_VALUES // (preprocessor.frame_grid.length * preprocessor.columns))
    )
    frames = (
        input_cache.windows(input_cache.starts(ranges["recording"], numbers))
        .reshape(-1, preprocessor.columns)
        .astype(float)
    )
    if kind == "robust":
        low, shift, high = np.percentile(frames, [25, 50, 75], axis=0)
        spread = np.where(high > low, high - low, frames.std(0))
    elif kind == "minmax":
        shift, spread = frames.min(0), np.ptp(frames, axis=0)
    else:
        shift, spread = frames.mean(0), frames.std(0)
    return np.stack([shift, 1 / np.where(spread > 0, spread, 1)])


def start_norm(norm: Norm, scaling: np.ndarray, rate_hz: float) -> RunningNorm | FixedNorm:
    """The normaliser of a new session whose frames come at `rate_hz`."""
    if norm.kind != "running":
        return FixedNorm(*scaling[:2].astype(np.float32))
    tau, prior = math.inf if norm.cumulative else norm.tau_s * rate_hz, norm.prior_s * rate_hz
    if norm.in_training:
        return RunningNorm(scaling, tau, prior, norm.pooling)
    return PopulationMatcher(scaling[:2], scaling[2:], tau, prior, norm.pooling)


def training_norms(
    norm: Norm, scaling: np.ndarray, input_cache: InputCache, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shift and gain per session, each (sessions, columns). Under RunningNorm, each session has its own."""
    if norm.kind == "running" and norm.in_training:
        return shift_and_gain(input_cache.session_moments(spans), scaling, norm.pooling)
    sessions = np.arange(input_cache.data.recordings["session"].max() + 1)
    return FixedNorm(*scaling[:2].astype(np.float32)).update(input_cache.frames, sessions)


def normalised(windows: np.ndarray, shift: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`windows` (batch, time, columns), normalised in place with one shift and gain per window."""
    windows -= shift[:, None]
    windows *= gain[:, None]
    return windows
