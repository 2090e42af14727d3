"""The adaptation of `in_context`, whose network adapts by itself. All that is fitted here is how bands were worn."""

from collections.abc import Sequence

import numpy as np

from emg.config import Config
from emg.config.catalogue import MODELS
from emg.fitting.adaptation import Adaptation, AdaptingStages, TrainingPart
from emg.fitting.population import training_placements
from emg.models.in_context import InContext
from emg.runtime.in_context import InContextClassifier
from emg.runtime.normalisation import FixedScaling
from emg.runtime.stage import Stage
from emg.signal.preprocessor import Preprocessor

_ANY_PLACEMENT = 0.3  # the prior share of wearers whose placement has nothing to do with the training users'
_PSEUDO_COUNT = 0.3  # sessions, for each placement


class LearntAdaptation(Adaptation):
    stored_as = "in_context"

    @classmethod
    def applies(cls, config: Config, preprocessor: Preprocessor) -> bool:
        return issubclass(MODELS.load(config.members[0]), InContext)

    def fit(
        self, config: Config, training: TrainingPart, background: TrainingPart | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        placements = None
        counts: np.ndarray = np.ones(1)
        if training.input_cache.ring:
            placements = training_placements(training.input_cache, training.windows)
            sessions = np.unique(training.windows.ranges["session"])
            counts = np.bincount(placements[sessions], minlength=2 * self.preprocessor.channels) + _PSEUDO_COUNT
        prior = (1 - _ANY_PLACEMENT) * counts / counts.sum() + _ANY_PLACEMENT / len(counts)
        self.fitted = self.fitted or {"log_prior": np.log(prior, dtype=np.float32)}
        return *self.norms(config, training), placements

    def norms(self, config: Config, part: TrainingPart) -> tuple[np.ndarray, np.ndarray]:
        """The network takes the signal as it is."""
        shape = part.input_cache.data.recordings["session"].max() + 1, self.preprocessor.channels
        return np.zeros(shape, np.float32), np.ones(shape, np.float32)

    def stages(self, config: Config, step: int = 1) -> AdaptingStages:
        return AdaptingStages([FixedScaling(np.array([[0.0], [1.0]]).repeat(self.preprocessor.channels, 1))])

    def own_classifier(self, members: Sequence[object]) -> Stage | None:
        (network,) = members
        assert isinstance(network, InContext)
        weights = {name: value.cpu().numpy() for name, value in network.state_dict().items()}
        return InContextClassifier(weights, self.fitted["log_prior"], self.preprocessor)
