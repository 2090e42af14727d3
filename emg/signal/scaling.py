"""Scaling fitted on the training users, and its hand-over to RunningNorm."""

import math
from collections.abc import Iterable

import numpy as np

from emg.config import Norm
from emg.data.windows import Windows
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor
from emg.signal.running_norm import PopulationMatcher, RunningNorm, shift_and_gain
from emg.signal.wild import Tamer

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


def frame_tamer(norm: Norm, scaling: np.ndarray, preprocessor: Preprocessor) -> Tamer:
    """A guard against wild frames, which samples within their own limit can give once a filter removes an offset."""
    if norm.kind == "running":
        usual = np.sqrt(scaling[-1])
    else:  # quartiles may both lie within rest
        usual = np.abs(scaling[0]) + (10 if norm.kind == "robust" else 1) / scaling[1]
    if preprocessor.takes_signal:  # a channel that was quiet in training need not be so on a new wearer
        usual = np.full_like(usual, usual.max())
    settling = round(_SETTLING_S * preprocessor.frame_rate_hz) if preprocessor.has_signal else 0
    return Tamer(np.where(usual > 0, (_WILD if preprocessor.takes_signal else _WILD_FEATURE) * usual, np.inf), settling)


class Normaliser:
    """The shift and gain through one session: fixed, or those of a RunningNorm."""

    def __init__(self, norm: Norm, scaling: np.ndarray, preprocessor: Preprocessor) -> None:
        self._scaling, self._last_frame = scaling, preprocessor.frame_grid.length - 1
        self.running: RunningNorm | None = None
        if norm.kind == "running":
            rate_hz, self._tamed = preprocessor.frame_rate_hz, frame_tamer(norm, scaling, preprocessor)
            options = math.inf if norm.cumulative else norm.tau_s * rate_hz, norm.prior_s * rate_hz, norm.pooling
            matched = not norm.in_training
            self.running = (
                PopulationMatcher(scaling[:2], scaling[2:], *options) if matched else RunningNorm(scaling, *options)
            )

    def observe(self, stretches: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
        """Take in stretches of frames, and return the shift and gain (2, windows, columns) as each window ends."""
        if not self.running:
            return _fixed(self._scaling, sum(len(wanted) for *_, wanted in stretches))
        found = [
            self.running.update(self._tamed(frames), starts[wanted] + self._last_frame)
            for frames, starts, wanted in stretches
        ]
        return np.concatenate(found, axis=1)


def _fixed(scaling: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(scaling[:2, None].astype(np.float32), (2, count, scaling.shape[1]))


def training_norms(
    norm: Norm, scaling: np.ndarray, input_cache: InputCache, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shift and gain per session, each (sessions, columns). Under RunningNorm, each session has its own."""
    if norm.kind == "running" and norm.in_training:
        return shift_and_gain(input_cache.session_moments(spans), scaling, norm.pooling)
    shift, gain = _fixed(scaling, input_cache.data.recordings["session"].max() + 1)
    return shift, gain


def normalised(windows: np.ndarray, shift: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`windows` (batch, time, columns), normalised in place with one shift and gain per window."""
    windows -= shift[:, None]
    windows *= gain[:, None]
    return windows


def reordered(windows: np.ndarray, placed: np.ndarray, preprocessor: Preprocessor) -> np.ndarray:
    """`windows` (batch, time, columns), with the columns of each put in place into the order of its placement."""
    for placement in set(placed.tolist()) - {0}:
        own = placed == placement
        windows[own] = windows[own][..., preprocessor.placement_orders[placement]]
    return windows
