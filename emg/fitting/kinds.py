"""The kinds of adaptation, and the choice between them."""

from collections.abc import Mapping

from emg.config import Config
from emg.fitting.adaptation import Adaptation
from emg.fitting.in_context import LearntAdaptation
from emg.fitting.memory import MemoryAdaptation
from emg.fitting.running import RunningStatistics
from emg.signal.preprocessor import Preprocessor

KINDS: list[type[Adaptation]] = [LearntAdaptation, MemoryAdaptation, RunningStatistics]
"""The first that applies is taken. The last always does, and is also the kind of a config that does not adapt."""


def kind_for(config: Config, preprocessor: Preprocessor) -> type[Adaptation]:
    return next(kind for kind in KINDS if kind.applies(config, preprocessor))


def stored_kind(pipeline: Mapping[str, object]) -> type[Adaptation]:
    """The kind that a stored pipeline was fitted with. Its config may ask for one that its release ignored."""
    return next((kind for kind in KINDS if pipeline.get(kind.stored_as)), KINDS[-1])
