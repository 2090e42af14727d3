"""Who votes in a model, and the stages that it runs. The three levels, from the inside out:

- a `Pipeline` holds the *members* that `model` lists, which were trained on one fold and see the same input;
- a *decoder* is one config of `ensemble`, with a pipeline for each fold;
- the `Ensemble` holds the decoders. Most models have one decoder of one pipeline of one member.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from emg.config import Config
from emg.decoding.pipeline import Pipeline, PipelineState
from emg.decoding.voters import Calibration, Voter, Voters
from emg.runtime.decision import Rejector, Smoother
from emg.runtime.stage import Stage

Ends = Callable[[Pipeline, Config], tuple[list[Stage], Stage]]
"""Gives the stages that supply a pipeline's windows, and its classifier. They are all that playback replaces."""


def _live(pipeline: Pipeline, config: Config) -> tuple[list[Stage], Stage]:
    return pipeline.windowing_stages(config), pipeline.classifier()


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

    def voters(self, config: Config, step: int = 1, ends: Ends = _live) -> Voters:
        """Each pipeline's stages for a new session. They are given one window in `step`."""

        def voter(pipeline: Pipeline, own: Config) -> Voter:
            adapting = pipeline.adaptation.stages(own, step)
            to_windows, classifier = ends(pipeline, own)
            classifier = pipeline.adaptation.own_classifier(pipeline.members) or classifier
            return Voter(pipeline.preprocessor, to_windows, classifier, **vars(adapting))

        configs, keys = config.decoders, config.calibration
        folds = [[voter(*pair) for pair in zip(fold, configs, strict=True)] for fold in self.folds]
        return Voters(folds, self.first.adaptation.rest, (keys.model_weight, keys.correction, keys.template_s), step)

    def voting_stages(self, config: Config, step: int = 1, ends: Ends = _live) -> list[Stage]:
        """A new session's stages from samples to the model's probabilities."""
        return self.voters(config, step, ends).stages(self.calibration)

    def deciding_stages(self, config: Config, step: int = 1) -> list[Stage]:
        """The stages that follow those, from probabilities to decisions."""
        preprocessor, adaptation = self.first.preprocessor, self.first.adaptation
        return [
            Smoother(preprocessor.windows_in(config.smooth_ms / step), adaptation.classes, config.smooth_ms),
            Rejector(config.reject.threshold, config.reject.hold_ms, adaptation.rest, preprocessor.step_ms(step)),
        ]

    @classmethod
    def restored(cls, states: Sequence[PipelineState], config: Config, classes: int, rest: int | None) -> "Ensemble":
        """The ensemble of stored pipelines. Its last fold lacks the decoders that were not trained yet."""
        configs = config.decoders
        folds = [zip(states[first:], configs, strict=False) for first in range(0, len(states), len(configs))]
        return cls([[Pipeline.restored(state, own, classes, rest) for state, own in fold] for fold in folds])
