"""Who votes in a model, and the stages that it runs. The three levels, from the inside out:

- a `Pipeline` holds the *members* that `model` lists, which were trained on one fold and see the same input;
- a *decoder* is one config of `ensemble`, with a pipeline for each fold;
- the `Ensemble` holds the decoders. Most models have one decoder of one pipeline of one member.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emg.config import Config
from emg.decoding.pipeline import Pipeline, PipelineState
from emg.runtime.alignment import Turn
from emg.runtime.classification import voting
from emg.runtime.decision import Rejector, Smoother
from emg.runtime.stage import Stage
from emg.runtime.tracking import Templates, Tracker

Ends = Callable[[Pipeline, Config], tuple[list[Stage], Stage]]
"""Gives the stages that supply a pipeline's windows, and its classifier. They are all that playback replaces."""


def _live(pipeline: Pipeline, config: Config) -> tuple[list[Stage], Stage]:
    return pipeline.windowing_stages(config), pipeline.classifier()


@dataclass(frozen=True)
class Calibration:
    """What a few labelled repetitions tell of one wearer. It adds to whichever kinds of adaptation the model has."""

    placements: list[int]
    """How the band was worn, as each pipeline sees it, in their stored order."""
    templates: Templates | None
    """None if too few gestures were shown to find them again on a turned band."""

    def state(self) -> dict[str, Any]:
        """The stored form, in plain values."""
        templates = {name: value.tolist() for name, value in vars(self.templates).items()} if self.templates else None
        return {"placements": self.placements, "templates": templates}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Calibration":
        arrays = {name: np.array(value) for name, value in (state["templates"] or {}).items()}
        return cls(state["placements"], Templates(**arrays) if arrays else None)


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

    def voting_stages(self, config: Config, step: int = 1, ends: Ends = _live) -> list[Stage]:
        """A new session's stages from samples to the model's probabilities. They are given one window in `step`."""
        turns = dict(zip(self, self.calibration.placements, strict=True)) if self.calibration else {}
        decoders = []
        for own, pipelines in self.decoders(config):
            adapting, folds = [pipeline.adaptation.stages(own, step) for pipeline in pipelines], []
            for pipeline, adapt in zip(pipelines, adapting, strict=True):
                windowing, classifier = ends(pipeline, own)
                turn = [Turn(turns[pipeline])] if turns.get(pipeline) else []
                folds.append([*windowing, *turn, *adapt.before, classifier, *adapt.after])
            decoders.append([*voting(folds), *adapting[0].after_folds])
        stages = voting(decoders)
        if self.calibration and (templates := self.calibration.templates):
            weights = config.calibration.model_weight, config.calibration.correction, config.calibration.template_s
            stages.append(Tracker(templates, self.first.preprocessor, self.first.adaptation.rest, *weights, step))
        return stages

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
