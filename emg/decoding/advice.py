"""Estimating without labels how well a model serves its wearer. This changes no decision."""

from dataclasses import dataclass

import numpy as np

from emg.config import Config
from emg.decoding.pipeline import Pipeline
from emg.learner import Learner

_IN_FULL_MS = 2000  # a gesture counts in full once it has been decided for this long
_LEAST_GESTURES = 3  # that count in full, before anything is said


@dataclass(frozen=True)
class Advice:
    """What a stranger's model makes of its own probabilities."""

    expected_accuracy: float
    """The balanced accuracy if the probabilities were true. Models are too sure, so the real one is mostly lower."""
    calibrate: bool


class Adviser(Learner):
    """Sums up a session's probabilities, of one window in `step`.

    A gesture's expected recall is the share of its probability that fell on windows in which it was the likeliest.
    Unlike the mean confidence, the mean of these is not ruled by long rests.
    """

    learnt = ("_sums", "_counts")

    def __init__(self, pipeline: Pipeline, config: Config, step: int = 1) -> None:
        classes, self._threshold = pipeline.adaptation.classes, config.calibration.advise_below
        self._in_full = pipeline.preprocessor.windows_in(_IN_FULL_MS / step)
        self._sums, self._counts = np.zeros((classes, classes)), np.zeros(classes)
        """Per likeliest gesture: the sum of its windows' probabilities, and their number."""

    def update(self, probabilities: np.ndarray) -> None:
        likeliest = probabilities.argmax(1)
        np.add.at(self._sums, likeliest, probabilities)
        np.add.at(self._counts, likeliest, 1)

    def advice(self) -> Advice | None:
        weights = np.minimum(1, self._counts / self._in_full)
        if (weights == 1).sum() < min(_LEAST_GESTURES, len(weights)):
            return None
        expected = float(np.average(self._sums.diagonal() / self._sums.sum(0).clip(1e-12), weights=weights))
        return Advice(expected, expected < self._threshold)
