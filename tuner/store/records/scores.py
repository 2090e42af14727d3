"""The summary of several users' scores."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

from emg.config import Objective
from emg.evaluation.metrics import summarise, user_metrics

UserMetrics = dict[str, float | None]
"""One user's metrics by name, as `emg.evaluation.metrics.user_metrics` gives them."""


def mean_metrics(confusions: Iterable[list[list[int]]], rest: int | None) -> UserMetrics:
    """One user's metrics, averaged over the seeds. A metric that is undefined for the user is so for every seed."""
    seeds = [user_metrics(np.array(counts), rest) for counts in confusions]
    return {
        name: None if value is None else float(np.mean([seed[name] or 0 for seed in seeds]))
        for name, value in seeds[0].items()
    }


def accuracies_of(users: dict[str, UserMetrics]) -> dict[str, float]:
    return {user: metrics["balanced_accuracy"] or 0 for user, metrics in users.items()}


class Scores(BaseModel):
    """The objective, mean, standard deviation and minimum of the users' balanced accuracies.

    Iterating gives each name and value. A field added here reaches the records, the JSON output and MLflow.
    """

    objective: float
    mean: float
    std: float
    worst: float

    @classmethod
    def of(cls, accuracies: Iterable[float], objective: Objective) -> Self:
        return cls(**summarise(accuracies, objective))

    @classmethod
    def average(cls, several: Sequence[Self]) -> Self:
        return cls(**{name: float(np.mean([getattr(each, name) for each in several])) for name in cls.model_fields})


class WithScores(BaseModel):
    """The base of results whose JSON lists the fields of `scores` beside their own, as null if there are none."""

    scores: Scores | None

    @model_serializer(mode="wrap")
    def _spread_scores(self, dump: SerializerFunctionWrapHandler) -> Any:
        fields = dump(self)
        scores = fields.pop("scores") or dict.fromkeys(Scores.model_fields)
        return fields | scores

    @model_validator(mode="before")
    @classmethod
    def _gather_scores(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "scores" in fields:
            return fields
        return fields | {"scores": None if fields["objective"] is None else Scores.model_validate(fields)}
