"""The interface of adaptation. An `Adaptation` is fitted on the training users, and starts a `Wearer` per session."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from emg.config import Config
from emg.data.windows import Windows
from emg.learner import Learner
from emg.shared_work import digest
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor
from emg.signal.scaling import training_norms

Result = TypeVar("Result")
Stretch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Some frames (time, columns), where each of their windows starts, and which of those windows are to be decided."""


class Passage(ABC):
    """What comes next in a session, as one pipeline sees it: a stream's latest samples, or a whole stored session."""

    @abstractmethod
    def frames(self) -> Iterable[Stretch]:
        """The model's frames, each of them once. So a window may start before its stretch does."""

    @abstractmethod
    def signal(self) -> Iterable[Stretch]:
        """The filtered signal, with every window whole."""

    def once(self, settings: Hashable, compute: Callable[[], Result], interim: bool = False) -> Result:
        """What `compute` returns, which follows from the passage, the fitted adaptation and `settings`.

        A stored session keeps it. An `interim` result, which only serves another, is kept while there is room.
        """
        return compute()


class Estimates(NamedTuple):
    """What is known of a wearer at each of some windows."""

    shift: np.ndarray
    gain: np.ndarray
    """The normalisation: float32, shaped (windows, columns)."""
    placements: np.ndarray
    """How the band is turned or mirrored; 0 is neither."""
    log_likelihoods: np.ndarray | None = None
    """How well each window fits each of the wearer's own gestures, if that is estimated."""


class Wearer(Learner, ABC):
    """What is learnt of one wearer in one session: causally, without labels, and however the signal is chunked."""

    @abstractmethod
    def observe(self, passage: Passage) -> Estimates:
        """Take in the next passage, and return the estimates in force at each window that is to be decided."""

    def corrected(self, probabilities: np.ndarray, estimates: Estimates) -> np.ndarray:
        """Self-calibration of its own pipeline's `probabilities`."""
        return probabilities

    def corrected_vote(self, probabilities: np.ndarray, passage: Passage) -> np.ndarray:
        """Self-calibration after the folds have voted. Only the first fold's wearer is asked."""
        return probabilities

    def learners(self) -> dict[str, Learner | None]:
        """The parts that a stream saves, by their names in its file."""
        return {"wearer": self}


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

    @abstractmethod
    def start(self, config: Config, step: int = 1) -> Wearer:
        """The wearer of a new session, in which one window in `step` is decided."""

    def learns_from_probabilities(self, config: Config) -> bool:
        """Whether a correction depends on all earlier probabilities, so that playback cannot pass over any window."""
        return False
