"""How the stages of a model's pipelines join into one vote, and where a calibration enters it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emg.runtime.alignment import Turn
from emg.runtime.classification import voting
from emg.runtime.stage import Stage, TakesLabels
from emg.runtime.tracking import Templates, Tracker
from emg.runtime.windows import Windowing


@dataclass(frozen=True)
class Calibration:
    """What a few labelled repetitions tell of one wearer. It adds to whichever kinds of adaptation the model has."""

    placements: list[int]
    """How the band was worn, as each pipeline sees it, in their stored order."""
    templates: Templates | None
    """None if too few gestures were shown to find them again on a turned band."""
    summaries: Sequence[np.ndarray | None] = ()
    """Per pipeline, what its classifier begins with, if it `TakesLabels`."""

    def state(self) -> dict[str, Any]:
        """The stored form, in plain values."""
        templates = {name: value.tolist() for name, value in vars(self.templates).items()} if self.templates else None
        summaries = [None if each is None else each.tolist() for each in self.summaries]
        return {"placements": self.placements, "templates": templates, "summaries": summaries}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Calibration":
        arrays = {name: np.array(value) for name, value in (state["templates"] or {}).items()}
        summaries = [each and np.array(each) for each in state.get("summaries", ())]
        return cls(state["placements"], Templates(**arrays) if arrays else None, summaries)


@dataclass(frozen=True)
class Voter:
    """The stages of one pipeline. The last three lists are those of its `AdaptingStages`."""

    windowing: Windowing
    to_windows: list[Stage]
    classifier: Stage
    before: list[Stage]
    after: list[Stage]
    after_folds: list[Stage]

    def started_from(self, summary: np.ndarray | None) -> "Voter":
        if summary is None or not isinstance(self.classifier, TakesLabels):
            return self
        return replace(self, classifier=self.classifier.started_from(summary))

    def stages(self, placement: int) -> list[Stage]:
        turn = [Turn(placement)] if placement else []
        return [*self.to_windows, *turn, *self.before, self.classifier, *self.after]


@dataclass(frozen=True)
class Voters:
    """The stages of all the pipelines. They serve one session, or one calibration."""

    folds: list[list[Voter]]
    """Per fold, the voter of each decoder."""
    rest: int | None
    tracking: tuple[float, float, float]
    """A `Tracker`'s `model_weight`, `correction` and `template_s`."""
    step: int = 1

    def __iter__(self) -> Iterator[Voter]:
        """In the order in which the pipelines are stored."""
        return (voter for fold in self.folds for voter in fold)

    @property
    def first(self) -> Voter:
        return self.folds[0][0]

    def stages(self, calibration: Calibration | None) -> list[Stage]:
        """Those from samples to the model's probabilities."""
        placements = iter(calibration.placements if calibration else ())
        summaries = iter(calibration.summaries if calibration else ())
        folds = [
            [voter.started_from(next(summaries, None)).stages(next(placements, 0)) for voter in fold]
            for fold in self.folds
        ]
        decoders = zip(self.folds[0], *folds, strict=True)
        stages = voting([[*voting(own), *first.after_folds] for first, *own in decoders])
        if calibration and (templates := calibration.templates):
            stages.append(Tracker(templates, self.first.windowing, self.rest, *self.tracking, self.step))
        return stages
