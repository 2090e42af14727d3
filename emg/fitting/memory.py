"""Adaptation from a memory of the wearer's distinct windows, which `emg.runtime.memory` describes."""

from dataclasses import asdict
from functools import cached_property

import numpy as np

from emg.config import Config
from emg.fitting.adaptation import Adaptation, AdaptingStages, TrainingPart
from emg.fitting.borrowing import borrowed, fit_cohorts, strengths
from emg.fitting.population import fit_population
from emg.runtime.memory import Memory, MemorySettings
from emg.runtime.population import Population
from emg.runtime.self_calibration import Reweighter
from emg.shared_work import BETWEEN_TRIALS
from emg.signal.preprocessor import Preprocessor
from emg.signal.scaling import normaliser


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
        cohorts, prior = fit_cohorts(outside.input_cache.signal, outside.windows), config.outside.prior_users
        baselines, amplitudes = strengths(self.population, cohorts, placement)
        self.population = borrowed(self.population, cohorts, placement, prior / (prior + own_users))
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

    def stages(self, config: Config, step: int = 1) -> AdaptingStages:
        keys = dict(config.memory) | dict(config.align) | dict(config.norm)
        settings = MemorySettings(*(keys[name] for name in MemorySettings._fields))
        stages = AdaptingStages([Memory(self.population, self.preprocessor, settings)])
        if not self.normalises(config):
            stages.before.append(normaliser(config.norm, self.scaling, self.preprocessor))
        if config.adapt:
            stages.after.append(Reweighter(config.adapt, self.rest))
        return stages
