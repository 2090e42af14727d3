"""Self-calibration: reweighting the classifier's probabilities by where this wearer's gestures lie, without labels."""

import math
from dataclasses import dataclass

import numpy as np

from emg.runtime.descriptors import log_powers_of
from emg.runtime.gaussians import Gaussians, reweighted, whiteners_of
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing

_REFRESH_MS = 1000
_MEMORY_S = 300
_TRUSTED_AFTER_S = 3  # once a gesture was seen this long, its Gaussian weighs as much as a flat likelihood
_PRIOR_S, _PRIOR_VARIANCE = 2, 0.2  # of the log power about a gesture's mean


@dataclass(eq=False)
class Reweighter(Stage):
    """Self-calibration with the memory: it multiplies by the chunk's likelihoods to the power `weight`.

    This never makes rest less likely, since the network knows more ways of not making a gesture than the memory does.
    """

    weight: float
    rest: int | None

    def process(self, chunk: Chunk) -> None:
        adapted = reweighted(chunk.probabilities, chunk.log_likelihoods, self.weight)
        if self.rest is not None:
            resting = np.maximum(chunk.probabilities[:, self.rest], adapted[:, self.rest])
            adapted[:, self.rest] = 0
            adapted *= ((1 - resting) / adapted.sum(1))[:, None]
            adapted[:, self.rest] = resting
        chunk.probabilities = adapted.astype(np.float32)


@dataclass(eq=False)
class SelfTrainer(Stage):
    """Self-calibration without the memory: the predictions are soft labels for one Gaussian per gesture over log power.

    The Gaussians learn from the unadapted predictions alone, so a mistake cannot feed itself. They are refreshed once
    per second from earlier windows. `weight` is the exponent of their likelihood. It is shown one window in `step`.
    """

    name, learnt = "adapter", ("_pending", "_sums", "_products")
    history_ms = math.inf

    weight: float
    windowing: Windowing
    classes: int
    step: int = 1

    def reset(self) -> None:
        channels = self.windowing.channels
        self._windows_per_refresh = self.windowing.windows_in(_REFRESH_MS / self.step)
        self._seconds_per_window = self.step * self.windowing.stride / self.windowing.rate_hz
        self._pending = np.zeros((0, self.classes + channels))  # per window: probabilities, then log power
        self._sums = np.zeros((self.classes, channels + 1))  # per gesture: time, then log power
        self._products = np.zeros((channels, channels))
        self._gaussians: Gaussians | None = None

    def process(self, chunk: Chunk) -> None:
        probabilities, log_powers = chunk.probabilities, log_powers_of(chunk.windows)
        chunk.probabilities, start = probabilities.copy(), 0
        while start < len(log_powers):
            part = slice(start, min(len(log_powers), start + self._windows_per_refresh - len(self._pending)))
            if self._gaussians:
                distances = self._gaussians.squared_distances(log_powers[part])
                log_likelihoods = np.logaddexp(self._log_trust - distances / 2, self._log_flat_likelihood)
                chunk.probabilities[part] = reweighted(probabilities[part], log_likelihoods, self.weight)
            self._pending = np.vstack([self._pending, np.hstack([probabilities[part], log_powers[part]])])
            start = part.stop
            if len(self._pending) == self._windows_per_refresh:
                self._refresh()

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        if self._sums.any():
            self._fit()

    def _refresh(self) -> None:
        """Fit the Gaussians again, adding the pending windows and letting older ones fade."""
        probabilities, log_powers = np.hsplit(self._pending, [self.classes])
        self._pending = self._pending[:0]
        responsibilities = probabilities**2
        responsibilities *= self._seconds_per_window / responsibilities.sum(1, keepdims=True)
        keep = np.exp(-len(log_powers) * self._seconds_per_window / _MEMORY_S)
        self._sums = keep * self._sums + responsibilities.T @ np.column_stack([np.ones(len(log_powers)), log_powers])
        self._products = keep * self._products + self._seconds_per_window * log_powers.T @ log_powers
        self._fit()

    def _fit(self) -> None:
        """As in linear discriminant analysis, the gestures have one covariance."""
        seconds, channels = self._sums[:, 0] + 1e-12, len(self._products)
        means = self._sums[:, 1:] / seconds[:, None]
        scatter = self._products - (means.T * seconds) @ means + _PRIOR_S * _PRIOR_VARIANCE * np.eye(channels)
        whitener = whiteners_of(scatter / (seconds.sum() + _PRIOR_S))
        self._gaussians = Gaussians(means, np.tile(whitener, (self.classes, 1, 1)))
        # A gesture that has hardly been seen gets a flat likelihood, that of twice the usual distance.
        self._log_trust = np.log(seconds / (seconds + _TRUSTED_AFTER_S))
        self._log_flat_likelihood = np.log(_TRUSTED_AFTER_S / (seconds + _TRUSTED_AFTER_S)) - channels
