"""What the training users have in common, which the memory sets a new wearer's windows against."""

from dataclasses import dataclass

import numpy as np

from emg.runtime.gaussians import Gaussians, student_t

_DEGREES_OF_FREEDOM = 30


@dataclass(frozen=True)
class Population(Gaussians):
    """A model of the training users' descriptors, with their bands aligned and their strengths evened out.

    It has one distribution per gesture. If training had background activity, a last one stands for that.
    """

    aligns: np.ndarray
    """Whether the wearer's placement is to be found. Like the next, it is an array of no dimensions."""
    power_floor: np.ndarray
    amplitude: np.ndarray
    """Per channel, the usual amplitude during gestures."""
    baseline: np.ndarray
    """Per channel, the usual mean at rest."""
    unit: np.ndarray
    """The gain that gives windows a variance of 1 once they are divided by their wearer's amplitude."""
    active: np.ndarray
    """Per gesture, whether it is not rest."""
    activity: np.ndarray
    """The weights and intercept of a logistic regression from sorted log amplitudes to whether a window is active."""
    spreads: np.ndarray
    """The usual distance between the log amplitudes of two windows of one person's gesture: in pattern, in level."""
    personal_axes: np.ndarray
    personal_variances: np.ndarray
    """Along these axes one person's gesture has a variance of 1, and the gesture's mean varies this much by person."""

    @property
    def has_background(self) -> bool:
        return len(self.means) > len(self.active)

    def log_likelihoods(self, descriptors: np.ndarray) -> np.ndarray:
        """The log-likelihood (..., distributions) of `descriptors` at the usual strength."""
        distances = self.squared_distances(descriptors)
        return self.log_scales + student_t(distances, descriptors.shape[-1], _DEGREES_OF_FREEDOM)

    def gain(self, amplitude: np.ndarray, pooling: float) -> np.ndarray:
        """The gain per channel for a wearer with this `amplitude`. `pooling` moves it towards that of the band."""
        band = np.sqrt(np.square(amplitude).mean(-1, keepdims=True))
        return (self.unit / (amplitude ** (1 - pooling) * band**pooling)).astype(np.float32)
