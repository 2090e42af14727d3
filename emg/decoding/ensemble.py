"""Who votes in a model. The three levels, from the inside out:

- a `Pipeline` holds the *members* that `model` lists, which were trained on one fold and see the same input;
- a *decoder* is one config of `ensemble`, with a pipeline for each fold;
- the `Ensemble` holds the decoders. Most models have one decoder of one pipeline of one member.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from emg.adaptation.calibration import Calibration
from emg.config import Config
from emg.decoding.pipeline import Pipeline, PipelineState


@dataclass(frozen=True)
class Ensemble:
    folds: Sequence[Sequence[Pipeline]]
    """Per fold, the pipeline of each decoder. All have the same windows and gestures."""
    calibration: Calibration | None = None

    def __iter__(self) -> Iterator[Pipeline]:
        """The pipelines in the order in which they are stored."""
        return (pipeline for fold in self.folds for pipeline in fold)

    @property
    def first(self) -> Pipeline:
        return self.folds[0][0]

    def decoders(self, config: Config) -> list[tuple[Config, tuple[Pipeline, ...]]]:
        """Each decoder's own config, and its pipelines."""
        return list(zip(config.decoders, zip(*self.folds, strict=True), strict=True))

    @classmethod
    def restored(cls, states: Sequence[PipelineState], config: Config, classes: int, rest: int | None) -> "Ensemble":
        """The ensemble of stored pipelines. Its last fold lacks the decoders that were not trained yet."""
        configs = config.decoders
        folds = [zip(states[first:], configs, strict=False) for first in range(0, len(states), len(configs))]
        return cls([[Pipeline.restored(state, own, classes, rest) for state, own in fold] for fold in folds])
