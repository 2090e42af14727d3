"""A trial's request and its reports. This module avoids PyTorch, so that a search's driver starts quickly."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from emg.config import Config, Objective
from emg.evaluation.outcome import Outcome, StoredConfusions

COSTS = ("parameters", "size_kb", "decision_ms")
"""What a trial's tested model would cost. A `Report` has a field for each."""


@dataclass(frozen=True)
class TrialRequest:
    """A request to train one config.

    `sweep` holds values to try on the trained weights. Only a `final` trial sees the test part.
    """

    config: Config
    seed: int = 0
    objective: Objective = field(default_factory=Objective)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    final: bool = False
    pictures: bool = False
    for_ensemble: bool = False
    """Whether the last report is to hold what an ensemble is chosen by, its `predictions`."""
    cost_first: bool = False
    """Whether a first report, before any training, is to give the least that the model will cost."""
    variations: list[dict[str, Any]] = field(default_factory=list)
    """Further values to try on the trained weights. Unlike a sweep's, they never change the trial's own result."""
    held_out: tuple[str, ...] = ()
    """The users who are the test part in place of the data set's own, in a fold of a test or in that fold's search."""
    explains: bool = False
    """Whether a final trial diagnoses its test users and records the worst one's timeline, even without `pictures`."""
    not_strangers: tuple[str, ...] = ()
    """The test users who count towards no figure, and so appear in no picture."""
    searched: tuple[dict[str, list[str]], ...] = ()
    """The rosters of those whom the config's search saw, which a final trial's model takes along."""
    calibrate: tuple[int, ...] = ()
    """After how many repetitions of each gesture a final trial scores its test users too."""
    share: range | None = None
    """The numbers of the only portions of the test part that a final trial is to score, if others score the rest.

    It may start from any checkpoint of the whole trial that has not reached the share, or from one of its own.
    """


class Scoring(BaseModel):
    """How far the scoring of some portions of a test part has come: `done` of those numbered `first` to `stop` - 1."""

    first: int = 0
    stop: int
    done: int = 0


class SweepPoint(BaseModel):
    """What one combination of swept values gave on the validation users."""

    values: dict[str, Any]
    objective: float
    false_activations_per_min: float | None
    delay_ms: float
    users: dict[str, float] = {}
    """Each user's balanced accuracy. Records before format 4 lack it."""


@dataclass
class Report:
    """A trial's state after an epoch, a fold or a portion of its test part.

    It can be resumed from `checkpoint`. In the last report that is the model, of which only a first share makes one.
    """

    metrics: dict[str, float]
    spent: float
    """The share of the trial's budget that is spent, from 0 to 1."""
    checkpoint: bytes
    outcome: Outcome = field(default_factory=Outcome)
    """What validation found, as the trial would be valued if it ended here."""
    swept: dict[str, Any] = field(default_factory=dict)
    """The swept values that gave those scores."""
    since: float | None = None
    """The value of `spent` when this epoch or fold began.

    It is None if the score cannot be compared with other trials' at this point, as while a loss term ramps up.
    """
    scoring: Scoring | None = None
    """Between the training of a final trial and its last report, if the test part is scored in several portions."""
    result: dict[str, Any] | None = None
    """In the last report only: the `Measurements` in stored form, which is empty unless the trial is final."""
    sweep_points: list[SweepPoint] = field(default_factory=list)
    """In the last report only: every point of the sweep."""
    variation_points: list[SweepPoint] = field(default_factory=list)
    """In the last report only: what each variation gave."""
    predictions: list[bytes] = field(default_factory=list)
    """In the last report only: per fold, the packed predictions for its validation users at the sweep's first point."""
    parameters: int | None = None
    """Of the tested model. Like the other `COSTS`, it is known early only for networks, and not in a final trial."""
    size_kb: float | None = None
    decision_ms: float | None = None
    """The processor time that it would take for one streamed decision."""

    @property
    def users(self) -> StoredConfusions:
        """The validation users' confusion matrices in the `shuffled` scenario."""
        return self.outcome.users
