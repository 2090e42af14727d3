"""Adaptation by running statistics: RunningNorm, alignment and self-calibration, each switched on by its own key."""

import numpy as np

from emg.adaptation.alignment import Aligner, PowerModel, fit_power_model
from emg.adaptation.base import Adaptation, Estimates, Passage, TrainingPart, Wearer
from emg.adaptation.self_calibration import SelfCalibrator, log_powers_of
from emg.config import Config
from emg.learner import Learner
from emg.signal.scaling import Normaliser


class RunningStatistics(Adaptation):
    stored_as = "power"

    def fit(
        self, config: Config, training: TrainingPart, background: TrainingPart | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        placements = None
        if config.align.enabled and training.input_cache.ring and not self.fitted:
            model, placements = fit_power_model(training.input_cache.signal, training.windows, config.align)
            self.fitted = vars(model)
        return *self.norms(config, training), placements

    def start(self, config: Config, step: int = 1) -> Wearer:
        return _RunningWearer(self, config, step)

    def learns_from_probabilities(self, config: Config) -> bool:
        return bool(config.adapt)


class _RunningWearer(Wearer):
    def __init__(self, adaptation: RunningStatistics, config: Config, step: int) -> None:
        preprocessor, fitted, self._config = adaptation.preprocessor, adaptation.fitted, config
        self._normaliser = Normaliser(config.norm, adaptation.scaling, preprocessor)
        self._aligner = Aligner(PowerModel(**fitted), preprocessor, config.align) if fitted else None
        adapts, self._length = config.adapt and preprocessor.has_signal, preprocessor.signal_grid.length
        self._adapter = SelfCalibrator(config.adapt, preprocessor, adaptation.classes, step) if adapts else None

    def observe(self, passage: Passage) -> Estimates:
        shift, gain = passage.once(self._config.norm, lambda: self._normaliser.observe(passage.frames()))
        if not (aligner := self._aligner):
            return Estimates(shift, gain, np.zeros(len(shift), np.int64))
        evidence = passage.once("evidence", lambda: np.vstack([aligner.evidence(*each) for each in passage.signal()]))
        return Estimates(shift, gain, aligner.choose(evidence))

    def corrected_vote(self, probabilities: np.ndarray, passage: Passage) -> np.ndarray:
        if not self._adapter:
            return probabilities
        log_powers = passage.once("log powers", lambda: log_powers_of(passage.signal(), self._length))
        return self._adapter.update(probabilities, log_powers)

    def learners(self) -> dict[str, Learner | None]:
        return {"norm": self._normaliser.running, "aligner": self._aligner, "adapter": self._adapter}
