"""Adapting from a known placement of the band, where a stranger's model starts from the training users'."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from emg.adaptation.base import Estimates, Passage, Result, Stretch, Wearer
from emg.learner import Learner
from emg.signal.placements import placements
from emg.signal.preprocessor import Preprocessor


@dataclass(frozen=True)
class _PlacedPassage(Passage):
    """A passage with its channels in the order of a placement."""

    recorded: Passage
    placement: int
    preprocessor: Preprocessor

    def frames(self) -> Iterator[Stretch]:
        order = self.preprocessor.placement_orders[self.placement]
        return ((frames[:, order], starts, wanted) for frames, starts, wanted in self.recorded.frames())

    def signal(self) -> Iterator[Stretch]:
        order = placements(self.preprocessor.channels)[self.placement]
        return ((frames[:, order], starts, wanted) for frames, starts, wanted in self.recorded.signal())

    def once(self, settings: Hashable, compute: Callable[[], Result], interim: bool = False) -> Result:
        return self.recorded.once((self.placement, settings), compute, interim)


class PlacedWearer(Wearer):
    """Shows a wearer of any kind the signal already turned by `placement`. It may still find a further turn."""

    def __init__(self, wearer: Wearer, placement: int, preprocessor: Preprocessor) -> None:
        self._wearer, self._placement, self._preprocessor = wearer, placement, preprocessor
        self._as_recorded = np.argsort(preprocessor.placement_orders[placement])
        orders = placements(preprocessor.channels)
        self._combined = (orders[placement][orders][:, None] == orders).all(2).argmax(1)
        """Per further placement, the one that does both."""

    def observe(self, passage: Passage) -> Estimates:
        found = self._wearer.observe(self._placed(passage))
        shift, gain = found.shift[:, self._as_recorded], found.gain[:, self._as_recorded]
        return found._replace(shift=shift, gain=gain, placements=self._combined[found.placements])

    def corrected(self, probabilities: np.ndarray, estimates: Estimates) -> np.ndarray:
        return self._wearer.corrected(probabilities, estimates)

    def corrected_vote(self, probabilities: np.ndarray, passage: Passage) -> np.ndarray:
        return self._wearer.corrected_vote(probabilities, self._placed(passage))

    def learners(self) -> dict[str, Learner | None]:
        return self._wearer.learners()

    def _placed(self, passage: Passage) -> Passage:
        return _PlacedPassage(passage, self._placement, self._preprocessor)
