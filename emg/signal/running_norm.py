"""Causal per-channel normalisation that adapts to a new user without labels."""

import math

import numpy as np
import scipy  # its slow submodules load on first use

from emg.learner import Learner

_EPSILON = 1e-6  # relative to the population's variance, so that the signal's unit does not matter
_SPOILT = 10**2  # times the population's largest second moment


def shift_and_gain(moments: np.ndarray, population: np.ndarray, pooling: float) -> tuple[np.ndarray, np.ndarray]:
    """The shift and gain that normalise x as (x − shift) · gain, from means and second moments (..., 2, channels).

    `pooling` moves each channel's variance towards the mean of all, geometrically; 1 keeps their ratios.
    """
    mean, square = moments[..., 0, :], moments[..., 1, :]
    typical = population[1] - population[0] ** 2
    epsilon = _EPSILON * np.where(typical > 0, typical, 1)
    variance = np.maximum(square - mean**2, 0) + epsilon
    if pooling:
        variance *= (variance.mean(-1, keepdims=True) / variance) ** pooling
    return mean.astype(np.float32), (1 / np.sqrt(variance)).astype(np.float32)


class RunningNorm(Learner):
    """A normaliser that tracks a stream's mean and second moment, starting from the `population`'s (2, channels).

    A finite `tau` is an exponential average. An infinite one is the cumulative mean, in which the population counts
    as `prior` frames. Both are in frames.
    """

    learnt = ("_state", "_seen")

    def __init__(self, population: np.ndarray, tau: float, prior: float, pooling: float = 0) -> None:
        self._population, self._pooling = population, pooling
        self._keep = math.exp(-1 / tau)
        self._cumulative = math.isinf(tau)
        self._prior, self._seen = prior, 0
        self._state = (population * (prior if self._cumulative else self._keep))[None]

    def update(self, frames: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take in `frames` (time, channels), and return the shift and gain in force after each frame in `at`.

        -1 stands for the frame before these, since a sample that resampling drops can complete a window.
        """
        values = np.empty((1 + len(frames), 2, frames.shape[1]))
        values[0], values[1:, 0] = self._state[0], frames
        np.square(values[1:, 0], out=values[1:, 1])
        if self._cumulative:
            np.cumsum(values, axis=0, out=values)
            moments = values[at + 1] / (self._prior + (self._seen + at + 1))[:, None, None]
            self._state, self._seen = values[-1:].copy(), self._seen + len(frames)
        else:
            values[0] /= self._keep or 1
            if len(frames):
                average = ([1 - self._keep], [1, -self._keep])
                values[1:], self._state = scipy.signal.lfilter(*average, values[1:], axis=0, zi=self._state)
            moments = values[at + 1]
        return shift_and_gain(moments, self._population, self._pooling)

    def is_spoilt(self) -> bool:
        weight = self._prior + self._seen if self._cumulative else self._keep
        return super().is_spoilt() or self._state[0, 1].max() > weight * _SPOILT * self._population[1].max()


class PopulationMatcher(RunningNorm):
    """A RunningNorm for weights that were trained without one, under the `fixed` shift and gain (2, channels).

    It gives the stream the population's mean and variance, and then scales it as in training.
    """

    def __init__(self, fixed: np.ndarray, population: np.ndarray, tau: float, prior: float, pooling: float = 0) -> None:
        super().__init__(population, tau, prior, pooling)
        usual_shift, usual_gain = shift_and_gain(population, population, pooling)
        fixed_shift, fixed_gain = fixed.astype(np.float32)
        self._trained_mean, self._trained_spread = (usual_shift - fixed_shift) * fixed_gain, fixed_gain / usual_gain

    def update(self, frames: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift, gain = super().update(frames, at)
        gain = gain * self._trained_spread
        return shift - self._trained_mean / gain, gain
