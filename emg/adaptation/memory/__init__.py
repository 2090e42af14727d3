"""Adaptation from a memory of the wearer's distinct windows.

Running statistics weigh what a wearer does by how long they do it, so rest and a repeated gesture come to rule them.
The memory admits a window only if it holds few like it. The wearer's strength, the band's placement and the shape of
each gesture are then estimated from the admitted windows alone, against a model of the training users.
"""

from dataclasses import asdict
from functools import cached_property

import numpy as np

from emg.adaptation.base import Adaptation, Estimates, Passage, TrainingPart, Wearer
from emg.adaptation.memory.borrowing import borrowed, lenders_of, strengths
from emg.adaptation.memory.population import Population, fit_population
from emg.adaptation.memory.wearer import WearerMemory, calibrated
from emg.config import Config
from emg.learner import Learner
from emg.shared_work import BETWEEN_TRIALS
from emg.signal.preprocessor import Preprocessor
from emg.signal.scaling import Normaliser


class MemoryAdaptation(Adaptation):
    stored_as = "population"

    @classmethod
    def applies(cls, config: Config, preprocessor: Preprocessor) -> bool:
        return config.memory.enabled and preprocessor.has_signal

    @cached_property
    def population(self) -> Population:
        return Population(**self.fitted)

    def normalises(self, config: Config) -> bool:
        """Whether the memory takes RunningNorm's place. It knows the strength of channels, not that of features."""
        return config.norm.kind == "running" and self.preprocessor.takes_signal

    def fit(
        self, config: Config, training: TrainingPart, background: TrainingPart | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        align, other = config.align, (background.input_cache.signal, background.windows) if background else None
        population, sessions = BETWEEN_TRIALS.once(
            ("population", training.identity, background and background.identity, align.enabled, align.train_users),
            lambda: fit_population(training.input_cache.signal, training.windows, align, other),
        )
        placements = sessions.placements if population.aligns and not self.fitted else None
        self.fitted = self.fitted or asdict(population)
        if not self.normalises(config):
            return *self.norms(config, training), placements
        gains = self.population.gain(sessions.amplitudes, config.norm.pooling)
        return sessions.baselines.astype(np.float32), gains, placements

    def fit_outside(
        self, config: Config, outside: TrainingPart, placement: int, own_users: int
    ) -> tuple[np.ndarray, np.ndarray]:
        lenders, prior = lenders_of(outside.input_cache.signal, outside.windows), config.outside.prior_users
        baselines, amplitudes = strengths(self.population, lenders, placement)
        self.population = borrowed(self.population, lenders, placement, prior / (prior + own_users))
        self.fitted = asdict(self.population)
        if not self.normalises(config):
            return self.norms(config, outside)
        return baselines.astype(np.float32), self.population.gain(amplitudes, config.norm.pooling)

    def norms(self, config: Config, part: TrainingPart) -> tuple[np.ndarray, np.ndarray]:
        """The memory does not learn from background activity, so that is seen at the usual strength."""
        if not self.normalises(config):
            return super().norms(config, part)
        baselines = part.input_cache.session_moments(part.spans)[:, 0].astype(np.float32)
        usual = self.population.gain(self.population.amplitude, config.norm.pooling)
        return baselines, np.broadcast_to(usual, baselines.shape)

    def start(self, config: Config, step: int = 1) -> Wearer:
        return _MemoryWearer(self, config)


class _MemoryWearer(Wearer):
    def __init__(self, adaptation: MemoryAdaptation, config: Config) -> None:
        preprocessor, self._config, self._rest = adaptation.preprocessor, config, adaptation.rest
        self._memory = WearerMemory(adaptation.population, preprocessor, config)
        normalises = adaptation.normalises(config)
        self._normaliser = None if normalises else Normaliser(config.norm, adaptation.scaling, preprocessor)

    def observe(self, passage: Passage) -> Estimates:
        config = self._config
        found = passage.once((config.norm, config.align, config.memory), lambda: self._memory.observe(passage))
        if normaliser := self._normaliser:
            shift, gain = passage.once(config.norm, lambda: normaliser.observe(passage.frames()))
            return found._replace(shift=shift, gain=gain)
        return found

    def corrected(self, probabilities: np.ndarray, estimates: Estimates) -> np.ndarray:
        if not self._config.adapt or estimates.log_likelihoods is None:
            return probabilities
        return calibrated(probabilities, estimates.log_likelihoods, self._config.adapt, self._rest)

    def learners(self) -> dict[str, Learner | None]:
        return {"norm": self._normaliser.running if self._normaliser else None, "memory": self._memory}
