"""Normalisation per channel: fixed in training, or adapting causally to a new wearer without labels."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its slow submodules load on first use

from emg.runtime.filtering import OutlierReplacer
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import WindowSource

EPSILON = 1e-6  # relative to the population's variance, so that the signal's unit does not matter
_SPOILT = 10**2  # times the population's largest second moment


def shift_and_gain(moments: np.ndarray, population: np.ndarray, pooling: float) -> tuple[np.ndarray, np.ndarray]:
    """The shift and gain that normalise x as (x − shift) · gain, from means and second moments (..., 2, channels).

    `pooling` moves each channel's variance towards the mean of all, geometrically; 1 keeps their ratios.
    """
    mean, square = moments[..., 0, :], moments[..., 1, :]
    typical = population[1] - population[0] ** 2
    epsilon = EPSILON * np.where(typical > 0, typical, 1)
    variance = np.maximum(square - mean**2, 0) + epsilon
    if pooling:
        variance *= (variance.mean(-1, keepdims=True) / variance) ** pooling
    return mean.astype(np.float32), (1 / np.sqrt(variance)).astype(np.float32)


@dataclass(eq=False)
class FixedScaling(Stage):
    """Gives every window the same shift and gain, which are the rows of `scaling`."""

    scaling: np.ndarray

    def process(self, chunk: Chunk) -> None:
        chunk.shift, chunk.gain = self.scaling[:2, None].astype(np.float32).repeat(len(chunk.windows.numbers), 1)


@dataclass(eq=False)
class RunningNorm(Stage):
    """Tracks a stream's mean and second moment, starting from the `population`'s (2, channels).

    A finite `tau` is an exponential average. An infinite one is the cumulative mean, in which the population counts
    as `prior` frames. Both are in frames.
    """

    name, learnt = "norm", ("_state", "_seen")
    cost_ms = 0.3

    population: np.ndarray
    tau: float
    prior: float
    pooling: float = 0
    trained_scaling: np.ndarray | None = None
    """The fixed shift and gain of weights that were trained without a RunningNorm. With it, the stream is given the
    population's mean and variance, and then scaled as in training.
    """
    guard: OutlierReplacer | None = None
    """Keeps wild frames out of the moments."""

    def reset(self) -> None:
        self._keep, self._cumulative, self._seen = math.exp(-1 / self.tau), math.isinf(self.tau), 0
        self._state = (self.population * (self.prior if self._cumulative else self._keep))[None]
        if self.guard:
            self.guard.new_recording()

    def process(self, chunk: Chunk) -> None:
        key = self.name, self.tau, self.prior, self.pooling
        chunk.shift, chunk.gain = chunk.windows.cached(key, lambda: self._at_window_ends(chunk.windows))

    def _at_window_ends(self, windows: WindowSource) -> np.ndarray:
        last, found = windows.windowing.frame_grid.length - 1, []
        for frames, starts, wanted in windows.frames():
            found.append(self.update(self.guard.replaced(frames) if self.guard else frames, starts[wanted] + last))
        return np.concatenate(found, axis=1)

    def update(self, frames: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take in `frames` (time, channels), and return the shift and gain in force after each frame in `at`.

        -1 stands for the frame before these, since a sample that resampling drops can complete a window.
        """
        values = np.empty((1 + len(frames), 2, frames.shape[1]))
        values[0], values[1:, 0] = self._state[0], frames
        np.square(values[1:, 0], out=values[1:, 1])
        if self._cumulative:
            np.cumsum(values, axis=0, out=values)
            moments = values[at + 1] / (self.prior + (self._seen + at + 1))[:, None, None]
            self._state, self._seen = values[-1:].copy(), self._seen + len(frames)
        else:
            values[0] /= self._keep or 1
            if len(frames):
                average = ([1 - self._keep], [1, -self._keep])
                values[1:], self._state = scipy.signal.lfilter(*average, values[1:], axis=0, zi=self._state)
            moments = values[at + 1]
        shift, gain = shift_and_gain(moments, self.population, self.pooling)
        if self.trained_scaling is None:
            return shift, gain
        usual_shift, usual_gain = shift_and_gain(self.population, self.population, self.pooling)
        trained_shift, trained_gain = self.trained_scaling.astype(np.float32)
        gain = gain * (trained_gain / usual_gain)
        return shift - (usual_shift - trained_shift) * trained_gain / gain, gain

    def is_spoilt(self) -> bool:
        weight = self.prior + self._seen if self._cumulative else self._keep
        return super().is_spoilt() or self._state[0, 1].max() > weight * _SPOILT * self.population[1].max()
