"""What a signal step is, and the simplest one."""

from collections.abc import Iterable, Mapping

import numpy as np

from emg.runtime.filtering import Transform


class SignalStep:
    """The base class of signal steps, which map a float64 recording (time, channels) to the same shape.

    Options are the keyword-only arguments of the constructor.
    """

    causal = True

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz

    def fit(self, recordings: Iterable[np.ndarray]) -> Mapping[str, object]:
        """Options to fix from the training users' recordings."""
        return {}

    def start(self) -> Transform:
        """A transform for one recording. A causal one is called chunk after chunk."""
        raise NotImplementedError


class Rectify(SignalStep):
    """The absolute value."""

    def start(self) -> Transform:
        return np.abs
