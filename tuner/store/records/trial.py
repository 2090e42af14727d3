"""The record of one training."""

import time
from typing import Any, Literal

from pydantic import BaseModel, Field

from emg.config import Config
from emg.evaluation.measurements import Measurements
from emg.training.messages import COSTS, Scoring, SweepPoint
from tuner.spaces.document import ConfigTree, Params
from tuner.spaces.settings import SearchLimits
from tuner.store.records.scores import Scores, UserMetrics, accuracies_of
from tuner.store.records.usability import Usability

BASELINE = 0
"""The id of the trial that has the space's defaults."""
TrialState = Literal["running", "finished", "pruned", "failed"]


class TrialRecord(BaseModel):
    """One training: a search's trial, a finalist's confirmation with another seed, a config under test, or a share of
    the scoring of that.
    """

    id: int
    state: TrialState = "running"
    reason: str | None = None
    params: Params = {}
    config: ConfigTree
    seed: int
    sweep: dict[str, list[Any]] = {}
    repeat_of: int | None = Field(default=None, exclude=True)
    """The trial that this one trains again with another seed, if any. `Folder` stores it under the key `repeats`."""
    tested_config: int | None = Field(default=None, exclude=True)
    """In a final test: the position of its config among the test's. It too is stored under `repeats`."""
    started: float = Field(default_factory=time.time)
    ended: float | None = None
    seconds: float = 0
    crashes: int = 0
    spent: float = 0
    """The share of its budget that it has used."""
    checkpoint: str | None = None
    epochs: list[dict[str, float]] = []
    """Each epoch's metrics, and its `time`."""
    rungs: dict[str, float] = {}
    """The objective of `summary` at each rung that the trial has passed."""
    rung_excess: dict[str, float] = {}
    """How far it was over the search's limits at each of those rungs, if there are limits."""
    rung_users: dict[str, dict[str, float]] = {}
    """Each user's balanced accuracy at each of those rungs."""
    summary: Scores | None = None
    """The scores of the users who have been validated so far. To show or rank a trial, use `scores`."""
    users: dict[str, UserMetrics] = {}
    """The metrics of each of those users, in the `shuffled` scenario."""
    scenario_accuracies: dict[str, float] = {}
    """Each user's mean or worst balanced accuracy over the scenarios, if the objective is taken over those."""
    usability: Usability = Usability()
    """From the same users as `summary`, so it can be set beside other trials' only where `scores` can."""
    sweep_points: list[SweepPoint] = []
    variations: list[Params] = []
    """Values that are tried on its weights only for their effect. Unlike a sweep's, none of them becomes its own."""
    variation_points: list[SweepPoint] = []
    test: Measurements | None = None
    scoring: Scoring | None = None
    """While a large test part is being scored: how far that has come."""
    share_of: int | None = None
    """In a record among a test's `scorings`: the training of whose test part it scores a share."""
    predictions: list[str] = []
    """The files among the checkpoints, one per fold, with its predictions. They stay while it may join an ensemble."""
    parameters: int | None = None
    """Of the model that a test would make. Like the other `COSTS`, it may be missing before format 5."""
    size_kb: float | None = None
    decision_ms: float | None = None
    """The estimated processor time of one streamed decision."""
    ruled_out: bool = False
    """It was pruned before it trained, since its model would cost more than the limits allow."""
    revision: int = 0
    """How often the search's space had been edited when it began."""
    in_space: bool = True
    """Whether the present space can draw just this config. An edit may have changed a value that it ran with."""
    added: int | None = None
    """Its id in the search's queue, if the user added it."""
    restarts: int = 0
    """How often it was begun anew: after it had failed, or since its code changed halfway."""
    code: dict[str, str] = {}
    """The digest of each of the user's own modules that it ran with."""
    ensemble_of: list[int] = []
    """The trials that vote in this one, if it is an ensemble. It is scored from their predictions."""
    is_default_ensemble: bool = False
    """Whether those trials were named beforehand by the space, and not chosen by their scores."""

    def restart(self) -> None:
        """Forget all that its training has given."""
        settings = ("id", "config", "seed", "sweep", "repeat_of", "variations", "revision", "in_space", "added")
        params = {key: value for key, value in self.params.items() if key not in self.sweep}
        fresh = TrialRecord(
            **{name: getattr(self, name) for name in settings}, params=params, restarts=self.restarts + 1
        )
        for name, value in fresh:
            setattr(self, name, value)

    def judge(self, limits: SearchLimits) -> None:
        """Work out how far it is over a search's limits. It does not meet one on a cost that is not known."""
        costs = self.costs
        over = sum(max(0, costs.get(key, 0) - most) / most for key, most in limits.on_cost.items())
        self.usability = self.usability.model_copy(update={"cost_excess": over}).judged(limits)
        if not self.usability.excess and limits.on_cost.keys() - costs.keys():
            self.usability.excess = None

    def has_older_code(self, present: dict[str, str]) -> bool:
        return any(present.get(module, digest) != digest for module, digest in self.code.items())

    @property
    def costs(self) -> dict[str, Any]:
        """Those of the `COSTS` that are known."""
        return {key: getattr(self, key) for key in COSTS if getattr(self, key) is not None}

    @property
    def stands_for_its_point(self) -> bool:
        """Whether drawing its point again would tell nothing new. One that was ruled out may be allowed by now."""
        return self.in_space and not self.ensemble_of and not (self.ruled_out and not self.usability.cost_excess)

    @property
    def may_vote(self) -> bool:
        """Whether it may join a new ensemble. What the user added may lie outside the space."""
        return self.in_space or self.added is not None

    @property
    def counts_to_budget(self) -> bool:
        """Whether it is one of `search.trials`."""
        return not (self.ensemble_of or self.added or self.ruled_out)

    @property
    def is_requested(self) -> bool:
        """Whether the user asked for it, so that it runs even if the search's time is up."""
        return bool(self.added or self.restarts)

    @property
    def last_active(self) -> float:
        """When it ended, or else when it last reported."""
        return self.ended or (self.epochs[-1]["time"] if self.epochs else self.started)

    @property
    def is_default(self) -> bool:
        """Whether it is the baseline or the default ensemble, which no score picked."""
        return self.id == BASELINE or self.is_default_ensemble

    @property
    def is_repeat(self) -> bool:
        return self.repeat_of is not None

    @property
    def unswept_config(self) -> Config:
        """The config with the swept keys at their defaults."""
        return Config.model_validate(self.config).updated({key: values[0] for key, values in self.sweep.items()})

    @property
    def scores(self) -> Scores | None:
        """The validation scores, if they can be set beside those of other trials.

        Folds and per-user models are validated one after another, and so are the members of a vote. Until the last of
        them, `summary` describes only some of the users, or only one of the models.
        """
        if self.state == "finished":
            return self.summary
        if self.state == "failed" or self.has_folds or self._is_vote:
            return None
        return self.summary

    @property
    def accuracies(self) -> dict[str, float]:
        """The balanced accuracy of each user behind `scores`."""
        if not self.scores:
            return {}
        return self.scenario_accuracies or accuracies_of(self.users)

    @property
    def folding(self) -> tuple[int, bool]:
        """`split.folds` and `split.per_user`. Trials that agree in them validate the same users in the same order."""
        split = self.config.get("split", {})
        return split.get("folds", 1), split.get("per_user", False)

    @property
    def has_folds(self) -> bool:
        """Whether it trains several times, and validates other users each time."""
        folds, per_user = self.folding
        return folds > 1 or per_user

    @property
    def _is_vote(self) -> bool:
        model = self.config.get("model")
        return bool(self.config.get("ensemble")) or (isinstance(model, list | tuple) and len(model) > 1)


def without_ensembles(trials: list[TrialRecord]) -> list[TrialRecord]:
    """The trials that are points of the space."""
    return [trial for trial in trials if not trial.ensemble_of]


def within_budget(trials: list[TrialRecord]) -> list[TrialRecord]:
    return [trial for trial in trials if trial.counts_to_budget]
