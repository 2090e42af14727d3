"""What playing sessions to a model found, and how that becomes the number that a search maximises."""

import statistics
from collections.abc import Iterable

import numpy as np
from pydantic import BaseModel

from emg.config import Config, Limits, Objective
from emg.evaluation.control import ControlCounts
from emg.evaluation.metrics import balanced_accuracy, summarise

StoredConfusions = dict[str, list[list[int]]]
"""One confusion matrix per user id, as lists that can be stored."""


class Outcome(BaseModel):
    """The counts from the sessions of some users. Outcomes of other sessions or other users can be added."""

    scenarios: dict[str, StoredConfusions] = {}
    """The confusion matrices in each scenario that was played. `shuffled` always is."""
    control: dict[str, ControlCounts] = {}
    """Per user, from the `shuffled` scenario. Validation leaves it empty unless it classifies every window anyway."""
    background: dict[str, ControlCounts] = {}
    """Per person of the background recordings."""

    @property
    def users(self) -> StoredConfusions:
        """The confusion matrices in the `shuffled` scenario."""
        return self.scenarios.get("shuffled", {})

    def __add__(self, other: "Outcome") -> "Outcome":
        names = self.scenarios | other.scenarios
        return Outcome.model_construct(
            scenarios={
                name: add_confusions(self.scenarios.get(name, {}), other.scenarios.get(name, {})) for name in names
            },
            control=_add_counts(self.control, other.control),
            background=_add_counts(self.background, other.background),
        )

    def accuracies(self, objective: Objective) -> dict[str, float]:
        """Each user's balanced accuracy: in `shuffled`, or their mean or their worst over the scenarios."""
        played = [self.users] if objective.scenarios == "shuffled" else list(self.scenarios.values())
        combine = min if objective.scenarios == "worst" else statistics.fmean
        return {
            user: combine([balanced_accuracy(np.array(users[user])) for users in played if user in users])
            for user in self.users
        }

    def summary(self, objective: Objective) -> dict[str, float]:
        """The objective, mean, standard deviation and minimum of `accuracies`."""
        return summarise(self.accuracies(objective).values(), objective)

    def false_activations_per_min(self) -> float | None:
        """The mean over people, at rest or during background activity, whichever is higher."""
        rates = [mean_measure(each.values(), "false_activations_per_min") for each in (self.control, self.background)]
        return max((rate for rate in rates if rate is not None), default=None)

    def delay_ms(self, config: Config) -> float:
        """The users' mean onset delay. Where no onset was recorded, it is the delay that `config` has by design."""
        measured = mean_measure(self.control.values(), "onset_delay_ms")
        return config.nominal_delay_ms if measured is None else measured

    def excess(self, limits: Limits, config: Config) -> float:
        """How far the outcome of `config` is over the `limits`; see `excess_over`."""
        return excess_over(limits, self.false_activations_per_min() or 0, self.delay_ms(config))


def excess_over(limits: Limits, false_activations_per_min: float, delay_ms: float) -> float:
    """How far two figures are over their `limits`, as a sum of shares of them; 0 if they meet them."""
    excess = 0.0
    if (most := limits.false_activations_per_min) is not None:
        excess += max(0, false_activations_per_min - most) / max(1, most)  # the limit may be 0
    if (longest := limits.delay_ms) is not None:
        excess += max(0, delay_ms - longest) / longest
    return excess


def mean_measure(people: Iterable[ControlCounts], name: str) -> float | None:
    """The mean of one measure of control over the people for whom it is defined."""
    values = [value for counts in people if (value := counts.measures()[name]) is not None]
    return statistics.fmean(values) if values else None


def add_confusions(first: StoredConfusions, second: StoredConfusions) -> StoredConfusions:
    shared = {user: np.add(first[user], second[user]).tolist() for user in first.keys() & second.keys()}
    return first | second | shared


def _add_counts(first: dict[str, ControlCounts], second: dict[str, ControlCounts]) -> dict[str, ControlCounts]:
    return first | second | {person: first[person] + second[person] for person in first.keys() & second.keys()}
