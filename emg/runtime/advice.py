"""Estimating without labels how well a model serves its wearer. This changes no decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing

_IN_FULL_MS = 2000  # a gesture counts in full once it has been decided for this long
_LEAST_GESTURES = 3  # that count in full, before anything is said


@dataclass(frozen=True)
class Advice:
    """What a stranger's model makes of its own probabilities."""

    expected_accuracy: float
    """The balanced accuracy if the probabilities were true. The real one may be several points off."""
    calibrate: bool


@dataclass(eq=False)
class Adviser(Stage):
    """Sums up a session's probabilities, of one window in `step`.

    A gesture's expected recall is the fraction of its probability that fell on windows in which it was the likeliest.
    Unlike the mean confidence, the mean of these is not ruled by long rests.
    """

    name, learnt, may_be_unsaved = "adviser", ("_sums", "_counts"), True

    windowing: Windowing
    classes: int
    advise_below: float
    step: int = 1

    def reset(self) -> None:
        self._sums, self._counts = np.zeros((self.classes, self.classes)), np.zeros(self.classes)
        """Per likeliest gesture: the sum of its windows' probabilities, and their number."""

    def process(self, chunk: Chunk) -> None:
        is_likeliest = chunk.probabilities.argmax(1) == np.arange(self.classes)[:, None]
        self._sums += is_likeliest @ chunk.probabilities.astype(float)
        self._counts += is_likeliest.sum(1)

    def status(self) -> dict[str, Any]:
        return {"advice": self.advice()}

    def advice(self) -> Advice | None:
        weights = np.minimum(1, self._counts / self.windowing.windows_in(_IN_FULL_MS / self.step))
        if (weights == 1).sum() < min(_LEAST_GESTURES, len(weights)):
            return None
        expected = float(np.average(self._sums.diagonal() / self._sums.sum(0).clip(1e-12), weights=weights))
        return Advice(expected, expected < self.advise_below)
