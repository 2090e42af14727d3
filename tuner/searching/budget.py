"""Sharing out a search's time: between its models and the confirmation, and whether more trials would pay."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from emg.config import Objective
from emg.evaluation.statistics import Pairs
from tuner.searching.leaderboard import finalists
from tuner.spaces.distribution import label
from tuner.spaces.settings import Settings
from tuner.store.records import BASELINE, TrialRecord
from tuner.trials.better import expected_lead

TIME_RAN_OUT = "the search's time ran out"
_MOST_RESERVED = 0.4  # of a time budget, for the confirmation
_CONFIRMATION_COST = 1.25  # against a trial, as finalists are scored on every window
_GRACE = 0.03  # of a time budget: how long after its end trainings are cut off
_GAPS = 3  # between the best trials, from which the gain of more trials is estimated


def end_of_trials(settings: Settings, trials: list[TrialRecord], slots: int) -> float:
    """The seconds after which only the time that the present finalists' confirmation needs is left."""
    if settings.time is None:
        return math.inf
    if not settings.confirm.top:
        return settings.time
    chosen, ensemble = finalists(trials, settings), settings.ensemble
    took = [sum(trials[number].seconds for number in trial.ensemble_of or [trial.id]) for trial in chosen]
    default_is_due = ensemble.most > 1 and ensemble.default and not any(each.is_default_ensemble for each in trials)
    if took and default_is_due and settings.favours_defaults:
        took.append(min(ensemble.most, 1 + len(ensemble.default)) * trials[BASELINE].seconds)
    rounds = math.ceil(max(len(took), settings.confirm.top) * settings.confirm.seeds / slots)
    reserve = rounds * statistics.fmean(took or [0]) * _CONFIRMATION_COST
    return settings.time - min(reserve, _MOST_RESERVED * settings.time)


def deadline(settings: Settings) -> float:
    """The seconds after which nothing trains any more but the baseline."""
    return (1 + _GRACE) * (settings.time or math.inf)


def gain_of_more_trials(trials: list[TrialRecord], more: float, goal: Objective) -> float:
    """How far the best expected lead over the baseline is likely to rise in so many `more` trials.

    Where good trials are rare, the best lie far apart. If that upper tail is exponential, the k-th gap times k
    estimates its scale, and the best of n trials rises by that scale with the logarithm of n. That assumes that early
    and late trials are alike. A sampler that is still climbing may gain as much again as its latest trials did.
    """
    finished = [trial for trial in trials if trial.state == "finished"]
    if len(finished) <= _GAPS or finished[0].id != BASELINE or any(trial.usability.excess for trial in finished):
        return math.inf
    contests = (Pairs.of(trial.accuracies, finished[0].accuracies, goal) for trial in finished)
    leads = [expected_lead(pairs, len(trials)) for pairs in contests]
    best = sorted(leads, reverse=True)
    scale = statistics.fmean(rank * (best[rank - 1] - best[rank]) for rank in range(1, _GAPS + 1))
    latest_gain = best[0] - max(leads[:-_GAPS])
    return max(scale * math.log1p(more / len(trials)), latest_gain)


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
