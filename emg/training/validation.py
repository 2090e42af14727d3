"""Validation: scoring a fold's members on its validation part, quickly enough to do so after every epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from emg.config import SCENARIOS, Config, Objective, Scenario
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Member, Pipeline
from emg.errors import InputError
from emg.evaluation.calibrated import able_users, decide_calibrated, remainder
from emg.evaluation.calibration_split import CalibrationSplit
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions
from emg.evaluation.scoring import decide, outcome_of
from emg.evaluation.sessions import Part, PlayedSession
from emg.runtime.placement import placements
from emg.runtime.stream import Decisions
from emg.shared_work import BETWEEN_TRIALS
from emg.training.fold_data import FoldData

_SCENARIO_STEP_MS = 500  # between the classified windows of the scenarios other than `shuffled`
_LONGEST_IGNORED_MS = 250  # of smoothing and hold time together, which that step is too coarse to show


@dataclass
class ValidationResult:
    """The outcome of some sessions, and the summed cross-entropy of their scored windows in `shuffled`."""

    outcome: Outcome = field(default_factory=Outcome)
    loss: float = 0.0
    predictions: tuple[Predictions, ...] = ()

    def __add__(self, other: "ValidationResult") -> "ValidationResult":
        return ValidationResult(
            self.outcome + other.outcome, self.loss + other.loss, self.predictions + other.predictions
        )

    @property
    def mean_loss(self) -> float:
        return self.loss / int(np.sum(list(self.outcome.users.values())))


class Validation:
    """The validation of one fold for an `objective`, which decides the scenarios, any calibration and control.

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
        self._ensemble = Ensemble([[*others, fold_data.pipeline]])
        self._kept: dict[tuple[float, bool], list[list[PlayedSession]]] = {}

    def scores(self, members: list[Member], configs: Sequence[Config]) -> list[ValidationResult]:
        """The result of the members' vote, per config. The workers share the sessions."""
        fold_data, context = self.fold_data, self.fold_data.context
        fold_data.pipeline.members = members
        bfloat16 = context.uses_bfloat16(fold_data.config.precision)
        own = [ValidationResult() for _ in configs]
        if count := self.objective.calibrate:
            decided = decide_calibrated(self._part, self._splits, count, self._sessions(configs), configs, bfloat16)
        else:
            decided = decide(self._sessions(configs), configs, bfloat16)
        for session, index, decisions in decided:
            kept = (_predictions_of(session, decisions),) if self._keeps_predictions and index == 0 else ()
            outcome = outcome_of(session, decisions, with_events=self.objective.limits.on_events)
            own[index] += ValidationResult(outcome, _loss_of(session, decisions), kept)
        return [sum(per_worker, ValidationResult()) for per_worker in zip(*context.collect(own), strict=True)]

    def _sessions(self, configs: Sequence[Config]) -> list[list[PlayedSession]]:
        """This worker's labelled and background sessions. The latest are kept, with what they have worked out."""
        fold_data, part, background = self.fold_data, self._part, self.fold_data.fold.background
        slow_to_decide = any(config.smooth_ms + config.reject.hold_ms > _LONGEST_IGNORED_MS for config in configs)
        key = part.history_ms(configs), slow_to_decide
        if key not in self._kept:
            self._kept.clear()
            parts = [replace(part, steps=dict.fromkeys(part.steps, part.steps["shuffled"])) if slow_to_decide else part]
            if self.objective.calibrate:
                parts = [remainder(parts[0], self._splits.values())]
            elif background and background.val:
                parts.append(fold_data.background_part(self._ensemble, background.val, fold_data.config.val_every))
            self._kept[key] = [each for part in parts for each in part.sessions(configs, fold_data.context.shard_of)]
        return self._kept[key]

    @cached_property
    def _splits(self) -> dict[str, CalibrationSplit]:
        """What each validation user calibrates with. Those with too few repetitions are not scored."""
        if not (able := able_users(self._part, self.objective.calibrate)):
            raise InputError(f"search.calibrate: no validation user has over {self.objective.calibrate} repetition(s).")
        return {split.user: split for split in able}

    @cached_property
    def _part(self) -> Part:
        fold_data, fold, step = self.fold_data, self.fold_data.fold, self.fold_data.config.val_every
        assert fold.val is not None
        fold_data.windows(fold.val, "validation", step)  # refuses a part without windows
        steps: dict[Scenario, int] = {"shuffled": step}
        if self.objective.scenarios != "shuffled":
            thinned = max(step, fold_data.pipeline.preprocessor.windows_in(_SCENARIO_STEP_MS))
            steps = dict.fromkeys(SCENARIOS, thinned) | steps
        part = fold_data.part(self._ensemble, fold.val, steps)
        # No test recording is played. A split by row shares its recordings, but has nothing that adapts.
        tested = fold_data.data.spans["recording"][fold.test.spans & (not fold.test.by_row)]
        return replace(
            part,
            input_caches={pipeline: own.without(tested) for pipeline, own in part.input_caches.items()},
            measures_control=self.objective.limits.enabled or fold.background is not None,
            simulated_placements=self._simulated_placements(),
            shared=BETWEEN_TRIALS,
        )

    def _simulated_placements(self) -> dict[str, int]:
        """A simulated placement for a share of the users who are ever validated on; the same in every trial."""
        split, data = self.fold_data.config.split, self.fold_data.data
        if not self.fold_data.input_cache.ring:
            return {}
        users = data.split.val if split.kind == "users" and split.folds == 1 else data.split.train + data.split.val
        rng = np.random.default_rng(0)
        chosen = rng.permutation(len(users))[: round(split.turned_share * len(users))]
        return {users[index]: int(rng.integers(1, len(placements(data.channels)))) for index in chosen}


def _loss_of(session: PlayedSession, decisions: Decisions) -> float:
    if session.scenario != "shuffled" or session.background:
        return 0
    return float(-np.log(decisions.probabilities[session.labels.indexes, session.labels.gestures].clip(1e-12)).sum())


def _predictions_of(session: PlayedSession, decisions: Decisions) -> Predictions:
    """Clips that are not scored are left out, since how much of them is classified differs from config to config."""
    script = session.script
    scored = np.repeat([clip.scored for clip in script.clips], np.diff(script.firsts))
    return Predictions(
        user=session.user,
        scenario=session.scenario,
        step_ms=session.step_ms,
        probabilities=decisions.probabilities[scored].astype(np.float16),
        indexes=(scored.cumsum(dtype=np.int32) - 1)[session.labels.indexes],
        gestures=session.labels.gestures,
        truth=None if session.truth is None else session.truth.astype(np.int16),
        repetitions=session.repetitions,
        background=session.background,
    )
