"""Scaling fitted on the training users, and its hand-over to RunningNorm."""

from dataclasses import dataclass

import numpy as np

from emg.config import Norm
from emg.data.windows import Windows
from emg.signal.running_norm import RunningNorm, shift_and_gain
from emg.signal.table import Table

_SAMPLE_VALUES = 4_000_000


@dataclass(frozen=True)
class FixedNorm:
    """The same shift and gain for everyone, behind RunningNorm's interface."""

    shift: np.ndarray
    gain: np.ndarray

    def update(self, rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(at), len(self.shift))
        return np.broadcast_to(self.shift, shape), np.broadcast_to(self.gain, shape)


def fit_scaling(norm: Norm, table: Table, spans: np.ndarray, windows: Windows) -> np.ndarray:
    """(2, columns) from the training part: the population's moments for RunningNorm, else shift and gain."""
    front = table.front
    if norm.kind == "running":
        return np.nanmean(table.session_moments(spans), axis=0)
    if norm.kind == "none" and front.full_scale and not front.features:
        return np.array([[0], [1 / front.full_scale]]).repeat(front.columns, 1)
    runs, numbers = windows.sample(max(100, _SAMPLE_VALUES // (front.row_grid.length * front.columns)))
    rows = table.windows(table.starts(runs["recording"], numbers)).reshape(-1, front.columns).astype(float)
    if norm.kind == "robust":
        low, shift, high = np.percentile(rows, [25, 50, 75], axis=0)
        spread = np.where(high > low, high - low, rows.std(0))
    elif norm.kind == "minmax":
        shift, spread = rows.min(0), np.ptp(rows, axis=0)
    else:
        shift, spread = rows.mean(0), rows.std(0)
    return np.stack([shift, 1 / np.where(spread > 0, spread, 1)])


def start_norm(norm: Norm, scaling: np.ndarray, rate_hz: float) -> RunningNorm | FixedNorm:
    """The normaliser of a new session whose rows come at `rate_hz`."""
    if norm.kind == "running":
        return RunningNorm(scaling, norm.tau_s * rate_hz, norm.prior_s * rate_hz, norm.pooling)
    return FixedNorm(*scaling.astype(np.float32))


def training_norms(norm: Norm, scaling: np.ndarray, table: Table, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shift and gain, each (sessions, columns). Under RunningNorm, training users get their own."""
    if norm.kind == "running":
        return shift_and_gain(table.session_moments(spans), scaling, norm.pooling)
    sessions = np.arange(table.data.recordings["session"].max() + 1)
    return FixedNorm(*scaling.astype(np.float32)).update(table.rows, sessions)


def normalised(windows: np.ndarray, shift: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`windows` (batch, time, columns), changed in place by each one's own shift and gain."""
    windows -= shift[:, None]
    windows *= gain[:, None]
    return windows
