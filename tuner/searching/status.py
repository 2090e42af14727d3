"""The state of a search and of its trials, as `status` reports it."""

from pathlib import Path

from pydantic import BaseModel, Field

from emg.config import Limits, Objective
from emg.evaluation.statistics import FEWEST_FOR_A_VERDICT, Pairs
from tuner.formatting.words import percent, trial_numbers
from tuner.searching.leaderboard import (
    RankedTrial,
    finished_baseline,
    finished_trials,
    pareto_front,
    ranked_trials,
    why_behind,
    winner,
)
from tuner.searching.outside import outside_gain
from tuner.searching.range_ends import range_warnings
from tuner.spaces.document import Params
from tuner.spaces.settings import SearchLimits
from tuner.store.records import Folder, Scores, Search, TrialState, WithScores, within_budget
from tuner.trials.better import first_proven
from tuner.trials.caveats import caveats, limits_text, usability_text

_TRIALS_WITH_INTERVALS = 20


class TrialStatus(WithScores):
    """One row of the leaderboard. Its scores are null if it failed, or has not been through all its folds."""

    id: int
    state: TrialState
    params: Params
    interval: tuple[float, float] | None
    """The objective's 95% interval, for the best 20 trials."""
    scenarios: dict[str, Scores]
    false_activations_per_min: float | None
    """Null, like `delay_ms`, unless validation played unbroken streams, as with limits, smoothing or background."""
    delay_ms: float | None
    false_events_per_min: float | None = None
    """The upper confidence bound. Null, like `events_in_time`, unless the search limits events."""
    events_in_time: float | None = None
    meets_limits: bool | None
    """None if the search has no limits, or the trial no scores."""
    confirmed_seeds: int
    """How many further seeds confirmed it. Its figures are then their mean."""
    epochs: int
    spent: float
    seconds: float
    reason: str | None
    ensemble_of: list[int] = Field(default_factory=list)
    """The trials that vote in this one, if it is an ensemble."""
    repeat_of: int | None = None
    """The trial that this one trains again with another seed, in a study of effects."""
    parameters: int | None = None
    size_kb: float | None = None
    decision_ms: float | None = None
    revision: int = 0
    """How often the space had been edited when it began."""
    added: bool = False
    ruled_out: bool = False
    """Whether it was pruned before it trained, since it would cost more than the limits allow."""
    older_code: bool = False
    """Whether it ran with an earlier version of your own code than the search last did."""


class RevisionStatus(BaseModel):
    """One edit of the space."""

    first_trial: int
    changes: list[str]


class SearchStatus(BaseModel):
    """A search's progress, and its trials with the best first."""

    name: str
    state: str
    reason: str | None
    best: int | None
    planned_trials: int | None
    planned_seconds: float | None
    seconds: float
    confirming: int
    """How many confirmations are under way."""
    measures_effects: bool = False
    limits: SearchLimits
    pareto_front: list[int]
    warnings: list[str]
    trials: list[TrialStatus]
    revisions: list[RevisionStatus] = Field(default_factory=list)
    queued: list[Params] = Field(default_factory=list)
    """The values of the added configs that have not begun."""


def status_of(folder: Folder, intervals: bool = True) -> SearchStatus:
    state, search, ranked = folder.state(), folder.search(), ranked_trials(folder)
    trials = [
        TrialStatus(
            id=each.trial.id,
            state=each.trial.state,
            params=each.trial.params,
            scores=each.scores,
            interval=each.interval(search.settings.goal) if intervals and rank < _TRIALS_WITH_INTERVALS else None,
            scenarios=each.usability.scenarios,
            **each.usability.model_dump(include=set(Limits.model_fields)),
            meets_limits=each.usability.meets_limits,
            confirmed_seeds=each.seeds,
            epochs=len(each.trial.epochs),
            spent=each.trial.spent,
            seconds=each.trial.seconds,
            reason=each.trial.reason,
            ensemble_of=each.trial.ensemble_of,
            repeat_of=each.trial.repeat_of,
            **each.trial.costs,
            revision=each.trial.revision,
            added=bool(each.trial.added),
            ruled_out=each.trial.ruled_out,
            older_code=each.trial.has_older_code(search.code),
        )
        for rank, each in enumerate(ranked)
    ]
    best = winner(ranked)
    return SearchStatus(
        name=search.name,
        state=state,
        reason=search.reason,
        best=best.trial.id if best else None,
        planned_trials=search.settings.trials,
        planned_seconds=search.settings.time,
        seconds=search.seconds,
        confirming=sum(each.state == "running" for each in folder.trials("confirmations")),
        measures_effects=bool(search.settings.effects),
        limits=search.settings.limits,
        pareto_front=pareto_front(ranked),
        warnings=search_caveats(search, ranked, folder.results),
        trials=trials,
        revisions=[RevisionStatus(first_trial=each.first_trial, changes=each.changes) for each in search.revisions],
        queued=[record.params for record in folder.queued()],
    )


def search_caveats(search: Search, ranked: list[RankedTrial], results: Path | None = None) -> list[str]:
    """The warnings that go with a leaderboard."""
    if not ranked:
        return caveats(search, None, 0)
    notes = [*winner_warnings(search, ranked), *caveats(search, ranked[0].trial.config, len(ranked[0].users))]
    trials = sorted((each.trial for each in ranked), key=lambda trial: trial.id)
    notes += outside_gain(trials, search.settings.goal) + range_warnings(search, trials, results)
    if older := [trial.id for trial in trials if trial.scores and trial.has_older_code(search.code)]:
        notes.append(f"Your own code has changed since it ran {trial_numbers(older)}, whose scores may not hold now.")
    settings, tried = search.settings, len(within_budget(trials))
    if search.state == "finished" and settings.time is None and tried < (settings.trials or 0):
        cause = (
            "each verdict is settled or has had its most seeds" if settings.effects else "the space has no other config"
        )
        if settings.constraints or settings.limits.on_cost:
            cause = "no other config was found within the constraints and limits"
        notes.append(f"It ended after {tried} of {settings.trials} trials, since {cause}.")
    if search.state == "finished" and search.settled_after == tried:
        notes.append(
            f"It ended early, since more trials were unlikely to gain {settings.least_gain:g} points. "
            f"`emg-tune resume {search.name}` goes on all the same."
        )
    return notes


def winner_warnings(search: Search, ranked: list[RankedTrial]) -> list[str]:
    """What should be known of a search's winner before it is used."""
    return [
        *limits_warnings(search, ranked),
        *baseline_warnings(search, ranked),
        *_confirmation_warnings(search, ranked),
        *(search.left_out_of_ensembles if search.state != "running" else []),
    ]


def baseline_warnings(search: Search, ranked: list[RankedTrial]) -> list[str]:
    """Wherever the choice of the winner is not what `compare` proves, a sentence that says so."""
    best, baseline, goal = winner(ranked), finished_baseline(ranked), search.settings.goal
    if best is None or baseline is None or search.state == "running" or len(ranked) == 1:
        return []
    contests, name = _contests_of_compare(ranked, baseline, goal), f"Trial {best.trial.id}"
    if best is baseline:
        by_id = {each.trial.id: each for each in ranked}
        proven = None if (number := first_proven(contests, by_id)) is None else by_id[number]
        if proven and (why := why_behind(proven, best)):
            return [f"The baseline is the winner. `emg-tune compare` finds trial {proven.trial.id} better, but {why}."]
        return ["No trial beats the baseline by more than the noise, so the baseline is the winner."]
    warnings = []
    if best.trial.is_default_ensemble:
        warnings.append("No trial beats the default ensemble by more than the noise, so that is the winner.")
    if why := why_behind(baseline, best):
        warnings.append(f"{name} is the winner. The baseline has a higher objective, but {why}.")
    elif len(best.users) < FEWEST_FOR_A_VERDICT:
        warnings.append(f"{name} leads the baseline, but it takes {FEWEST_FOR_A_VERDICT} users to rule out luck.")
    elif first_proven(contests, [best.trial.id]) is None:
        warnings.append(
            f"{name} leads the baseline only within the noise: `emg-tune compare` cannot tell them apart, so the "
            "search may have gained nothing."
        )
    elif best.seeds and (pairs := best.paired_with(baseline, goal)) and first_proven({0: pairs}, [0]) is None:
        warnings.append(f"{name} beats the baseline with the search's seed, but not clearly with further seeds.")
    return warnings


def _contests_of_compare(ranked: list[RankedTrial], baseline: RankedTrial, goal: Objective) -> dict[int, Pairs]:
    """By trial id. Like `compare`, it takes each finished trial's own scores."""
    trials = [each.trial for each in finished_trials(ranked) if each is not baseline]
    contests = {trial.id: Pairs.of(trial.accuracies, baseline.trial.accuracies, goal) for trial in trials}
    return {number: pairs for number, pairs in contests.items() if len(pairs.config)}


def _confirmation_warnings(search: Search, ranked: list[RankedTrial]) -> list[str]:
    settings = search.settings
    confirmed = any(each.seeds for each in ranked)
    if search.state != "finished" or not (settings.confirm.top and winner(ranked)) or confirmed:
        return []
    if settings.time is not None and search.seconds >= settings.time:
        return [f"The time ran out before the best were confirmed. `emg-tune resume {search.name} --time` gives more."]
    return [
        "The best were not all confirmed, so they are ranked by the search's own seed. "
        f"`emg-tune resume {search.name}` makes any confirmations that are missing."
    ]


def limits_warnings(search: Search, ranked: list[RankedTrial]) -> list[str]:
    """A warning if no finished trial meets the search's limits, or none of those that were confirmed."""
    best, limits = winner(ranked), limits_text(search.settings.limits)
    if best and best.scores and best.excess:
        return [
            f"No finished trial meets the limits of {limits}. The nearest is trial {best.trial.id}, with "
            f"{usability_text(best.usability, best.trial)} at an objective of {percent(best.scores.objective)}."
        ]
    if best and search.settings.limits.on_cost.keys() - best.trial.costs.keys():
        return [f"Trial {best.trial.id} was recorded without its costs, so it may break the limits of {limits}."]
    if best and not best.seeds and any(each.seeds for each in ranked):
        return [
            f"No confirmed trial meets the limits of {limits} with further seeds. Trial {best.trial.id} leads because "
            "it meets them with the one seed that it was trained with."
        ]
    return []
