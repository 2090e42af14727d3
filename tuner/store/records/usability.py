"""How a config would behave on a wearer's arm, and whether that is within a search's limits."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel

from emg.config import SCENARIOS, Config, Limits, Objective
from emg.evaluation.metrics import summarise_confusions
from emg.evaluation.outcome import Outcome, excess_over
from tuner.store.records.scores import Scores


class Usability(BaseModel):
    """A config's scores in each scenario that was played, and the figures that can be limited."""

    scenarios: dict[str, Scores] = {}
    false_activations_per_min: float | None = None
    """At rest or during background activity, whichever is higher; None if it was not measured."""
    delay_ms: float | None = None
    false_events_per_min: float | None = None
    events_in_time: float | None = None
    """Both are None unless events are limited."""
    excess: float | None = None
    """How far it is over the limits, as a sum of shares of them; None if there are no limits."""
    cost_excess: float = 0
    """The part of that which comes from a search's limits on the model's cost."""

    @classmethod
    def of(cls, outcome: Outcome, goal: Objective, config: Config) -> Self:
        scenarios: dict[str, Scores] = {
            name: Scores(**summarise_confusions({user: np.array(counts) for user, counts in users.items()}, goal))
            for name in SCENARIOS
            if (users := outcome.scenarios.get(name))
        }
        figures = outcome.figures(config)
        if not (outcome.control or goal.limits.enabled):
            figures["delay_ms"] = None
        return cls.model_validate({"scenarios": scenarios, **figures}).judged(goal.limits)

    @classmethod
    def average(cls, seeds: Sequence[Self], limits: Limits) -> Self:
        """The mean over several seeds. The limits apply to that mean, and not to each seed."""
        scenarios = {name: Scores.average([each.scenarios[name] for each in seeds]) for name in seeds[0].scenarios}
        names = [*Limits.model_fields, "cost_excess"]
        means = {name: mean_of_known(getattr(each, name) for each in seeds) for name in names}
        return cls.model_validate({"scenarios": scenarios, **means}).judged(limits)

    def judged(self, limits: Limits) -> Self:
        """A copy with its `excess` over the `limits`."""
        excess = excess_over(limits, dict(self)) + self.cost_excess
        return self.model_copy(update={"excess": excess if limits.enabled else None})

    @property
    def meets_limits(self) -> bool | None:
        """None if there are no limits."""
        return None if self.excess is None else self.excess == 0


def mean_of_known(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are not None, if there are any."""
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
