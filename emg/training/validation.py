"""Validation: scoring a fold's members on its validation part, quickly enough to do so after every epoch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from emg.adaptation.alignment import placements
from emg.config import SCENARIOS, Config, Objective, Scenario
from emg.decoding.pipeline import Member, Pipeline
from emg.evaluation.outcome import Outcome
from emg.evaluation.scoring import Score, score
from emg.evaluation.sessions import Part, PlayedSession
from emg.signal.input_cache import InputCache
from emg.training.fold_data import FoldData, input_cache_for

_SCENARIO_STEP_MS = 500  # between the classified windows of the scenarios other than `shuffled`
_LONGEST_IGNORED_MS = 250  # of smoothing and hold time together, which that step is too coarse to show
Sessions = list[list[PlayedSession]]


class Validation:
    """The validation of one fold for an `objective`, which decides the scenarios and whether control is measured.

    For an ensemble, `fold_data` is that of its last decoder, and `others` are the pipelines of those before it.
    """

    def __init__(
        self,
        fold_data: FoldData,
        objective: Objective,
        keeps_predictions: bool = False,
        others: Sequence[Pipeline] = (),
    ) -> None:
        self.fold_data, self.objective, self._keeps_predictions = fold_data, objective, keeps_predictions
        self._pipelines = [*others, fold_data.pipeline]
        self._kept: dict[tuple[float, bool], tuple[Sessions, Sessions]] = {}

    def scores(self, members: list[Member], configs: Sequence[Config]) -> list[Score]:
        """The score of the members' vote, per config. The workers share the sessions."""
        fold_data, context = self.fold_data, self.fold_data.context
        fold_data.pipeline.members = members
        bfloat16 = context.uses_bfloat16(fold_data.config.precision)
        labelled, background = (
            score(sessions, configs, bfloat16, self._keeps_predictions) for sessions in self._sessions(configs)
        )
        own = [first + _as_background(second) for first, second in zip(labelled, background, strict=True)]
        return [sum(per_worker, Score()) for per_worker in zip(*context.collect(own), strict=True)]

    def _sessions(self, configs: Sequence[Config]) -> tuple[Sessions, Sessions]:
        """This worker's labelled and background sessions. The latest are kept, with what they have worked out."""
        slow_to_decide = any(config.smooth_ms + config.reject.hold_ms > _LONGEST_IGNORED_MS for config in configs)
        key = self._part.history_ms(configs), slow_to_decide
        if key not in self._kept:
            self._kept.clear()
            labelled_part = self._part
            if slow_to_decide:
                steps = dict.fromkeys(labelled_part.steps, labelled_part.steps["shuffled"])
                labelled_part = replace(labelled_part, steps=steps)
            labelled, background = (
                list(part.sessions(configs, self.fold_data.context.share_of(len(part.session_numbers)))) if part else []
                for part in (labelled_part, self._background_part)
            )
            self._kept[key] = labelled, background
        return self._kept[key]

    @cached_property
    def _part(self) -> Part:
        fold_data, step = self.fold_data, self.fold_data.config.val_every
        assert fold_data.fold.val is not None
        fold_data.windows(fold_data.fold.val, "validation", step)  # refuses a part without windows
        steps: dict[Scenario, int] = {"shuffled": step}
        if self.objective.scenarios != "shuffled":
            thinned = max(step, fold_data.pipeline.preprocessor.windows_in(_SCENARIO_STEP_MS))
            steps = dict.fromkeys(SCENARIOS, thinned) | steps
        return Part(
            voters=[(pipeline, self._without_test_recordings(pipeline)) for pipeline in self._pipelines],
            labelled=fold_data.labelled,
            window=fold_data.config.window,
            selection=fold_data.fold.val,
            seed=fold_data.seed,
            steps=steps,
            measures_control=self.objective.limits.enabled or fold_data.fold.background is not None,
            simulated_placements=self._simulated_placements(),
        )

    @cached_property
    def _background_part(self) -> Part | None:
        fold_data, fold = self.fold_data, self.fold_data.fold.background
        if fold is None or fold.val is None:
            return None
        return fold_data.background_part(self._pipelines, fold.val, fold_data.config.val_every)

    def _without_test_recordings(self, pipeline: Pipeline) -> InputCache:
        """The frames that validation may play. A split by row shares its recordings, but has nothing that adapts."""
        input_cache, test = input_cache_for(self.fold_data.data, pipeline.preprocessor), self.fold_data.fold.test
        return input_cache if test.by_row else input_cache.without(input_cache.data.spans["recording"][test.spans])

    def _simulated_placements(self) -> dict[str, int]:
        """A simulated placement for a share of the users who are ever validated on; the same in every trial."""
        split, data = self.fold_data.config.split, self.fold_data.data
        if not self.fold_data.input_cache.ring:
            return {}
        users = data.split.val if split.kind == "users" and split.folds == 1 else data.split.train + data.split.val
        rng = np.random.default_rng(0)
        chosen = rng.permutation(len(users))[: round(split.turned_share * len(users))]
        return {users[index]: int(rng.integers(1, len(placements(data.channels)))) for index in chosen}


def _as_background(found: Score) -> Score:
    """Of background activity only the measures of control count."""
    predictions = tuple(replace(each, background=True) for each in found.predictions)
    return Score(Outcome(background=found.outcome.control), predictions=predictions)
