"""The interface of adaptation. An `Adaptation` is fitted on the training users, and gives each session its stages."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from emg.config import Config
from emg.data.windows import Windows
from emg.runtime.stage import Stage
from emg.shared_work import digest
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor
from emg.signal.scaling import training_norms


@dataclass
class AdaptingStages:
    """The stages that adapt one pipeline to a wearer, by where they run."""

    before: list[Stage]
    """Before its classifier. They must give the chunk a shift and a gain."""
    after: list[Stage] = field(default_factory=list)
    after_folds: list[Stage] = field(default_factory=list)
    """After the folds have voted. Only the first fold's are used."""


class TrainingPart(NamedTuple):
    """The recordings that are trained on: their frames, a mask over their spans, and their labelled windows."""

    input_cache: InputCache
    spans: np.ndarray
    windows: Windows

    @property
    def identity(self) -> Hashable:
        return self.input_cache.identity, digest(self.spans, self.windows.ranges)


@dataclass
class Adaptation(ABC):
    """One way of adapting, with what it knows of one fold's training users. `kinds` lists the subclasses."""

    stored_as: ClassVar[str]
    """The key of `fitted` in a stored pipeline."""

    preprocessor: Preprocessor
    classes: int
    rest: int | None
    scaling: np.ndarray
    """What `fit_scaling` returned."""
    fitted: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def identity(self) -> Hashable:
        """Equal only for adaptations of one kind that were fitted alike."""
        return type(self), *self.fitted, digest(self.scaling, *self.fitted.values())

    @classmethod
    def applies(cls, config: Config, preprocessor: Preprocessor) -> bool:
        """Whether `config` asks for this kind."""
        return True

    @abstractmethod
    def fit(
        self, config: Config, training: TrainingPart, background: TrainingPart | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Fill `fitted`, unless pretraining has. Return each training session's shift, gain and any placement."""

    def fit_outside(
        self, config: Config, outside: TrainingPart, placement: int, own_users: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """After `fit`, learn from `outside` users, whom `placement` aligns. Return their sessions' shift and gain."""
        return self.norms(config, outside)

    def norms(self, config: Config, part: TrainingPart) -> tuple[np.ndarray, np.ndarray]:
        """The shift and gain of each session, as far as they are known without labels."""
        return training_norms(config.norm, self.scaling, part.input_cache, part.spans)

    def own_classifier(self, members: Sequence[object]) -> Stage | None:
        """The stage that runs the pipeline's `members` on a new session, if they keep a state of their own."""
        return None

    @abstractmethod
    def stages(self, config: Config, step: int = 1) -> AdaptingStages:
        """Those of a new session, in which one window in `step` is decided."""
