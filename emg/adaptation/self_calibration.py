"""Self-calibration without the memory: the model's own predictions teach it where this wearer's gestures lie."""

from collections.abc import Iterable

import numpy as np

from emg.adaptation.alignment import log_power
from emg.adaptation.base import Stretch
from emg.learner import Learner
from emg.signal.input_cache import gather_windows
from emg.signal.preprocessor import Preprocessor

_REFRESH_MS = 1000
_MEMORY_S = 300
_TRUSTED_AFTER_S = 3  # once a gesture was seen this long, its Gaussian weighs as much as a flat likelihood
_PRIOR_S, _PRIOR_VARIANCE = 2, 0.2  # of the log power about a gesture's mean
_FLOOR = 1e-3
_CHUNK_VALUES = 1 << 21


def log_powers_of(signal: Iterable[Stretch], length: int) -> np.ndarray:
    """The log power per channel of each window that is to be decided."""
    parts = []
    for frames, starts, wanted in signal:
        frames, size = np.ascontiguousarray(frames), max(1, _CHUNK_VALUES // (length * frames.shape[1]))
        for first in range(0, max(1, len(wanted)), size):
            parts.append(log_power(gather_windows(frames, starts[wanted[first : first + size]], length)))
    return np.concatenate(parts)


class SelfCalibrator(Learner):
    """One session's self-calibration: one Gaussian per gesture over log power, which reweights the predictions.

    The Gaussians learn from the unadapted predictions alone, so a mistake cannot feed itself. They are refreshed once
    per second from earlier windows, which is causal and independent of the chunking. `weight` is the exponent of
    their likelihood. The adapter is shown one window in `window_step`.
    """

    learnt = ("_pending", "_sums", "_products")

    def __init__(self, weight: float, preprocessor: Preprocessor, classes: int, window_step: int = 1) -> None:
        self._weight = weight
        self._windows_per_refresh = preprocessor.windows_in(_REFRESH_MS / window_step)
        self._seconds_per_window = window_step * preprocessor.stride / preprocessor.rate_hz
        self._pending = np.zeros((0, classes + preprocessor.channels))  # per window: probabilities, then log power
        self._sums = np.zeros((classes, preprocessor.channels + 1))  # per gesture: time, then log power
        self._products = np.zeros((preprocessor.channels, preprocessor.channels))
        self._whitener: np.ndarray | None = None

    def update(self, probabilities: np.ndarray, log_powers: np.ndarray) -> np.ndarray:
        """The adapted probabilities of the next windows. `log_powers` is shaped (windows, channels)."""
        adapted, start = probabilities.copy(), 0
        while start < len(log_powers):
            part = slice(start, min(len(log_powers), start + self._windows_per_refresh - len(self._pending)))
            if self._whitener is not None:
                distances = np.square((log_powers[part] @ self._whitener)[:, None] - self._means).sum(2)
                fit = np.logaddexp(self._log_trust - distances / 2, self._log_flat_likelihood)
                odds = (probabilities[part] + _FLOOR) * np.exp(self._weight * (fit - fit.max(1, keepdims=True)))
                adapted[part] = odds / odds.sum(1, keepdims=True)
            self._pending = np.vstack([self._pending, np.hstack([probabilities[part], log_powers[part]])])
            start = part.stop
            if len(self._pending) == self._windows_per_refresh:
                self._refresh()
        return adapted

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._whitener = None
        if self._sums.any():
            self._fit()

    def _refresh(self) -> None:
        """Fit the Gaussians again, adding the pending windows and letting older ones fade."""
        probabilities, log_powers = np.hsplit(self._pending, [len(self._sums)])
        self._pending = self._pending[:0]
        shares = probabilities**2
        shares *= self._seconds_per_window / shares.sum(1, keepdims=True)
        keep = np.exp(-len(log_powers) * self._seconds_per_window / _MEMORY_S)
        self._sums = keep * self._sums + shares.T @ np.column_stack([np.ones(len(log_powers)), log_powers])
        self._products = keep * self._products + self._seconds_per_window * log_powers.T @ log_powers
        self._fit()

    def _fit(self) -> None:
        seconds, channels = self._sums[:, 0] + 1e-12, len(self._products)
        means = self._sums[:, 1:] / seconds[:, None]
        scatter = self._products - (means.T * seconds) @ means + _PRIOR_S * _PRIOR_VARIANCE * np.eye(channels)
        self._whitener = np.linalg.inv(np.linalg.cholesky(scatter / (seconds.sum() + _PRIOR_S))).T
        self._means = means @ self._whitener
        # A gesture that has hardly been seen gets a flat likelihood, that of twice the usual distance.
        self._log_trust = np.log(seconds / (seconds + _TRUSTED_AFTER_S))
        self._log_flat_likelihood = np.log(_TRUSTED_AFTER_S / (seconds + _TRUSTED_AFTER_S)) - channels
