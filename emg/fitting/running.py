"""Adaptation by running statistics: RunningNorm, alignment and self-calibration, each switched on by its own key."""

from dataclasses import asdict

import numpy as np

from emg.config import Align, Config
from emg.data.windows import Windows
from emg.fitting.adaptation import Adaptation, AdaptingStages, TrainingPart
from emg.fitting.placement import align_sessions
from emg.runtime.alignment import POWER_FLOOR, Aligner, PowerModel, log_amplitudes
from emg.runtime.gaussians import whiteners_of
from emg.runtime.placement import placements
from emg.runtime.self_calibration import SelfTrainer
from emg.signal.input_cache import InputCache
from emg.signal.scaling import normaliser

_WINDOWS_PER_SESSION = 400
_ROUNDS = 5
_RIDGE = 0.01


class RunningStatistics(Adaptation):
    stored_as = "power"

    def fit(
        self, config: Config, training: TrainingPart, background: TrainingPart | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        placements = None
        if config.align.enabled and training.input_cache.ring and not self.fitted:
            model, placements = fit_power_model(training.input_cache.signal, training.windows, config.align)
            self.fitted = asdict(model)
        return *self.norms(config, training), placements

    def stages(self, config: Config, step: int = 1) -> AdaptingStages:
        preprocessor, align = self.preprocessor, config.align
        stages = AdaptingStages([normaliser(config.norm, self.scaling, preprocessor)])
        if self.fitted:
            stages.before.append(Aligner(PowerModel(**self.fitted), preprocessor, align.every_ms, align.bonus))
        if config.adapt and preprocessor.has_signal:
            stages.after_folds.append(SelfTrainer(config.adapt, preprocessor, self.classes, step))
        return stages


def fit_power_model(input_cache: InputCache, windows: Windows, align: Align) -> tuple[PowerModel, np.ndarray]:
    """The power model, and per training session the placement that best agrees with the other sessions' labels."""
    sessions, powers, gestures = windows.grouped_by("session"), [], []
    for own in sessions.values():
        samples, ranges = input_cache.sampled(own, _WINDOWS_PER_SESSION)
        powers.append(samples.var(1, dtype=float))
        gestures.append(ranges["gesture"])
    population = np.mean([power.mean(0) for power in powers], axis=0) + 1e-30
    powers = [power + POWER_FLOOR * population.mean() for power in powers]
    amplitudes = [log_amplitudes(power, power.mean(0)) for power in powers]
    known = np.unique(np.concatenate(gestures))
    labels = [np.searchsorted(known, own) for own in gestures]
    orders = placements(len(population))

    def moments(session: int, placement: int) -> np.ndarray:
        """For each gesture, the products of (1, amplitudes) with itself: count, sums and second moments."""
        values = np.column_stack([np.ones(len(amplitudes[session])), amplitudes[session][:, orders[placement]]])
        return np.stack([own.T @ own for own in (values[labels[session] == g] for g in range(len(known)))])

    def model(total: np.ndarray) -> PowerModel:
        total = total / np.maximum(total[:, :1, :1], 1)
        means = total[:, 0, 1:]
        covariances = total[:, 1:, 1:] - means[:, :, None] * means[:, None] + _RIDGE * np.eye(len(population))
        return PowerModel(means, whiteners_of(covariances), population)

    def balanced_log_likelihoods(session: int, others: np.ndarray) -> np.ndarray:
        own = labels[session]
        return (1 / np.bincount(own)[own]) @ model(others).log_likelihoods(amplitudes[session])[range(len(own)), :, own]

    placed, total = align_sessions(len(powers), moments, balanced_log_likelihoods, _ROUNDS if align.train_users else 0)
    by_session = np.zeros(len(input_cache.data.sessions), np.int64)
    by_session[list(sessions)] = placed
    return model(total), by_session
