"""The records that describe a whole search or a whole final test."""

import time
import uuid
from typing import Literal

from pydantic import BaseModel, Field, field_validator

from emg.config import Objective
from emg.data.people import Roster
from tuner.spaces.config_file import Origin, Seen
from tuner.spaces.document import ConfigTree, Params
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space


class Data(BaseModel):
    """The data set that the work began with."""

    path: str
    fingerprint: str
    name: str
    simulated: bool
    classes: list[str]
    rest: int | None
    users: dict[str, list[str]]
    """The users of `train`, `val` and `test`."""
    ring: bool = True
    """Whether the electrodes form a ring. Records before format 4 do not say, and a ring lets most settings act."""
    seen: Seen | None = None
    """Everyone but the test part, with the background's people and the outside users. Older records lack it."""
    held_out: list[str] = []
    """In the search of one fold of a test: whom that fold scores. They replace the data set's own test part."""
    cohorts: dict[str, list[str]] = {}
    """The users of each cohort, if several were combined as peers."""
    outside: list[str] = []
    """The names of the cohorts whose users only train."""
    prepared: Params | None = None
    """The options of the `prepare` that made it, if it is known to come from one."""

    @property
    def label(self) -> str:
        """The name, with enough of the fingerprint to tell it from other data sets of that name."""
        return f"{self.name} ({self.fingerprint[:8]})"


class Header(BaseModel):
    """What a search and a test both keep beside the records of their trials."""

    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    name: str
    state: Literal["running", "stopped", "finished", "failed"] = "running"
    reason: str | None = None
    created: float = Field(default_factory=time.time)
    seconds: float = 0
    data: Data
    settings: Settings
    address: str | None = None
    versions: dict[str, str] = {}

    @field_validator("address")
    @classmethod
    def _none_for_this_machine(cls, address: str | None) -> str | None:
        return None if address in ("", "local") else address


class Edit(BaseModel):
    """What `resume` is to put in place of these fields of a `Search`, and the `changes` in words."""

    source: str
    overrides: Params
    written: Params | None
    space: ConfigTree
    settings: Settings
    changes: list[str]


class Revision(BaseModel):
    """One edit of a search's space, with what it replaced."""

    time: float = Field(default_factory=time.time)
    first_trial: int
    """The id of the first trial after the edit."""
    changes: list[str]
    space_before: ConfigTree
    settings_before: Settings


class Search(Header):
    """The content of `search.json`."""

    source: str
    """The space's file or shipped name; `overrides` were applied to it, and `space` came out."""
    overrides: Params = {}
    written: Params | None = None
    """What the file said, by dotted key, so that an edit can be told from a flag. Records before format 5 lack it."""
    space: ConfigTree
    revisions: list[Revision] = []
    code: dict[str, str] = {}
    """The latest digest of each of the user's own modules that a trial has used."""
    left_out_of_ensembles: list[str] = []
    """A sentence on each trial that would have voted in an ensemble but does not."""
    settled_after: int | None = None
    """After how many trials it found that more were unlikely to gain `least_gain`. Resuming it overrules that."""

    @property
    def searched_space(self) -> Space:
        return Space.of(self.space, self.data.ring, constraints=self.settings.constraints)


class Tested(BaseModel):
    """One config of a final test."""

    label: str
    config: ConfigTree
    objective: Objective
    origin: Origin = Origin()
    baseline: int | None = None
    """The position of the config that this one is compared with."""
    given: bool = True
    """False for a baseline that is trained only for that comparison."""
    seen: list[str] = []
    """The test users, and test people of the background, whom the config's search trained or validated on."""
    fold_configs: list[ConfigTree] = []
    """For a space that is tested in folds: its defaults or its winner in each fold. `config` is the first."""
    is_calibrated: bool = False
    """Whether it is a saved model that was calibrated for the one user who is scored."""


class FinalTest(Header):
    """The content of `test.json`."""

    configs: list[Tested]
    seeds: int
    openings: int
    """How many times the data set's test users have been scored, this time included, by the test-usage log."""
    leaked: list[str] = []
    """The test users, and test people of the background, who are one person with someone in another part."""
    searched: dict[str, list[Roster]] = {}
    """By a search's id, whom it saw, for the models to take along. Not if they learn from just those people."""
    folds: list[list[str]] = []
    """Whom each fold scores, if the test scores everyone in turn and not the data set's test users."""
    calibrate: list[int] = []
    """After how many repetitions of each gesture the users are scored too."""
    notes: list[str] = []
    """Whom a saved model's test left out and how it fitted the data to the model, or which folds were not searched."""

    @property
    def trainings_per_seed(self) -> int:
        return len(self.folds) or 1

    @property
    def trainings(self) -> int:
        return len(self.configs) * self.seeds * self.trainings_per_seed
