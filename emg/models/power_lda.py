"""Linear discriminant analysis over the statistics of `power_mlp`."""

import numpy as np
import torch

from emg.config import Count, Share
from emg.devices import FEW_WINDOWS
from emg.models.classic import Classic
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.network import Shape
from emg.runtime.power_statistics import power_statistics

_CHUNK_VALUES = 1 << 17  # of windows at a time, so that they stay in the processor's cache


class PowerLDA(Classic):
    """LDA with shrinkage. It takes the signal, so its statistics follow normalisation, alignment and augmentation."""

    takes = "signal"

    def __init__(self, shape: Shape, *, shrinkage: Share = 0.1, parts: Count = 8) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        super().__init__(shape, LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage))
        self._network = FastPowerMLP(shape, width=1, parts=parts)
        self._chunk = max(1, _CHUNK_VALUES // (shape.channels * shape.length))

    def precomputed(self, inputs: np.ndarray) -> np.ndarray:
        if inputs.ndim == 2:
            return inputs
        if len(inputs) <= FEW_WINDOWS:
            return power_statistics(inputs, self._network.parts)
        chunks = torch.from_numpy(inputs).split(self._chunk)
        with torch.inference_mode():
            return np.concatenate([self._network.statistics(chunk).numpy() for chunk in chunks])

    def _known_probabilities(self, flat: np.ndarray) -> np.ndarray:
        # The estimator's own method spends far longer on checking one window than on classifying it.
        return self._softmax(flat @ self.estimator.coef_.T + self.estimator.intercept_)
