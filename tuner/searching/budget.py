"""Sharing out a search's time: between its models, and between its trials and their confirmation."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from tuner.searching.leaderboard import finalists
from tuner.spaces.distribution import label
from tuner.spaces.settings import Settings
from tuner.store.records import BASELINE, TrialRecord

_MOST_RESERVED = 0.4  # of a time budget, for the confirmation
_CONFIRMATION_COST = 1.25  # against a trial, as finalists are scored on every window
_GRACE = 0.03  # of a time budget: how long after its end trainings are cut off


def end_of_trials(settings: Settings, trials: list[TrialRecord], slots: int) -> float:
    """The seconds after which only the time that the present finalists' confirmation needs is left."""
    if settings.time is None:
        return math.inf
    if not settings.confirm.top:
        return settings.time
    chosen, ensemble = finalists(trials, settings), settings.ensemble
    took = [sum(trials[number].seconds for number in trial.ensemble_of or [trial.id]) for trial in chosen]
    default_is_due = ensemble.most > 1 and ensemble.default and not any(each.is_default_ensemble for each in trials)
    if took and default_is_due and settings.must_beat_baseline:
        took.append(min(ensemble.most, 1 + len(ensemble.default)) * trials[BASELINE].seconds)
    rounds = math.ceil(max(len(took), settings.confirm.top) * settings.confirm.seeds / slots)
    reserve = rounds * statistics.fmean(took or [0]) * _CONFIRMATION_COST
    return settings.time - min(reserve, _MOST_RESERVED * settings.time)


def deadline(settings: Settings) -> float:
    """The seconds after which nothing trains any more but the baseline."""
    return (1 + _GRACE) * (settings.time or math.inf)


def model_in_turn(models: Sequence[Any], trials: list[TrialRecord], seconds_left: float) -> Any:
    """The model that has had least time so far, of those whose trial should end in time. None if there is none.

    A sampler that ignores cost spends most of a search on its slowest model. One that has only ever failed has no turn,
    unless that is so for all.
    """
    spent: dict[int, float] = {}
    only_failed = []
    for index, model in enumerate(models):
        own = [trial for trial in trials if "model" in trial.params and label(trial.params["model"]) == label(model)]
        usual = statistics.median([trial.seconds / trial.spent for trial in own if trial.spent] or [0])
        if own and all(trial.state == "failed" for trial in own):
            only_failed.append(model)
        elif usual <= seconds_left:
            # One that has not reported yet is taken to be slow, so that it is not started on every core at once.
            spent[index] = sum(usual or math.inf if trial.state == "running" else trial.seconds for trial in own)
    if len(only_failed) == len(models):
        return models[0]
    return models[min(spent, key=spent.__getitem__)] if spent else None
