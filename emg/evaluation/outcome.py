"""What playing sessions to a model found, and how that becomes the number that a search maximises."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy  # its slow submodules load on first use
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

    def false_events_per_min(self) -> float | None:
        """The same for events, but the upper confidence bound of the mean, since people differ tenfold."""
        groups = [_known(each.values(), "false_events_per_hour") for each in (self.control, self.background)]
        return max((upper_bound(rates) / 60 for rates in groups if rates), default=None)

    def delay_ms(self, config: Config) -> float:
        """The users' mean onset delay. Where no onset was recorded, it is the delay that `config` has by design."""
        measured = mean_measure(self.control.values(), "onset_delay_ms")
        return config.nominal_delay_ms if measured is None else measured

    def figures(self, config: Config) -> dict[str, float | None]:
        """The figures of `config` that can be limited, by the names of their limits."""
        return {
            "false_activations_per_min": self.false_activations_per_min(),
            "delay_ms": self.delay_ms(config),
            "false_events_per_min": self.false_events_per_min(),
            "events_in_time": mean_measure(self.control.values(), "events_in_time"),
        }

    def excess(self, limits: Limits, config: Config) -> float:
        """How far the outcome of `config` is over the `limits`; see `excess_over`."""
        return excess_over(limits, self.figures(config)) if limits.enabled else 0


def excess_over(limits: Limits, figures: Mapping[str, float | None]) -> float:
    """How far the known `figures` are beyond their `limits`, as a sum of shares of them; 0 if they meet them."""
    excess = 0.0
    for name in Limits.model_fields:
        limit, figure = getattr(limits, name), figures[name]
        if limit is None or figure is None:
            continue
        if name == "events_in_time":  # it limits the share that is late
            excess += max(0, limit - figure) / max(0.01, 1 - limit)
        else:
            excess += max(0, figure - limit) / max(1, limit)  # the limit may be 0
    return excess


def upper_bound(values: Sequence[float]) -> float:
    """Student's one-sided 95% bound on the mean of the people whom `values` were drawn from. One value is its own."""
    if (count := len(values)) < 2:
        return values[0]
    quantile = float(scipy.special.stdtrit(count - 1, 0.95))
    return statistics.fmean(values) + quantile * statistics.stdev(values) / math.sqrt(count)


def mean_measure(people: Iterable[ControlCounts], name: str) -> float | None:
    """The mean of one measure of control or of events, over the people for whom it is defined."""
    return statistics.fmean(values) if (values := _known(people, name)) else None


def _known(people: Iterable[ControlCounts], name: str) -> list[float]:
    return [value for counts in people if (value := (counts.measures() | counts.event_measures())[name]) is not None]


def add_confusions(first: StoredConfusions, second: StoredConfusions) -> StoredConfusions:
    shared = {user: np.add(first[user], second[user]).tolist() for user in first.keys() & second.keys()}
    return first | second | shared


def _add_counts(first: dict[str, ControlCounts], second: dict[str, ControlCounts]) -> dict[str, ControlCounts]:
    return first | second | {person: first[person] + second[person] for person in first.keys() & second.keys()}
