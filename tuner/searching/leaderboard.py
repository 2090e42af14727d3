"""A search's trials in order of merit."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field

from emg.config import Limits, Objective
from emg.evaluation.statistics import Pairs, interval
from tuner.searching.outside import baseline_without_outside
from tuner.spaces.settings import Settings
from tuner.store.records import BASELINE, Folder, Scores, TrialRecord, Usability
from tuner.trials.better import expected_lead, is_worth_choosing

_USUAL_LEAD = -0.005  # of any config over a default, before it is measured
_VOTE_BONUS = 0.015  # by which a vote usually leads a single trial


@dataclass(frozen=True, eq=False)
class RankedTrial:
    """A trial and the figures that rank it: its own, or the average over the `seeds` of its confirmation."""

    trial: TrialRecord
    scores: Scores | None
    """None unless they can be compared with other trials'; see `TrialRecord.scores`."""
    users: dict[str, float]
    seeds: int = 0
    usability: Usability = field(default_factory=Usability)
    """Empty where `scores` is None."""

    @property
    def excess(self) -> float:
        """How far it is over the search's limits; 0 if it meets them, or if there are none."""
        return self.usability.excess or 0

    def interval(self, objective: Objective) -> tuple[float, float] | None:
        return interval(list(self.users.values()), objective)

    def paired_with(self, other: "RankedTrial", goal: Objective) -> Pairs | None:
        """The users that the two share, unless limits or a confirmation rank them whatever their scores."""
        pairs = Pairs.of(self.users, other.users, goal)
        alike = self.excess == other.excess and bool(self.seeds) == bool(other.seeds)
        return pairs if alike and len(pairs.config) else None


def ranked_trials(folder: Folder) -> list[RankedTrial]:
    """Confirmed trials, then finished ones, then the rest; within each group, by objective.

    Finished trials that break the search's limits come after all that meet them, and there the nearest comes first.
    With `must_beat_baseline`, trials that lead the baseline or the default ensemble only within the noise follow it.
    With `shrink_leads`, the trial that is expected to do best on strangers comes first.
    """
    trials, search = folder.trials(), folder.search()
    settings = search.settings
    ended: dict[int | None, dict[int, TrialRecord]] = {trial.id: {} for trial in trials}
    for confirmation in folder.trials("confirmations"):
        if confirmation.state in ("finished", "failed"):
            ended.setdefault(confirmation.repeat_of, {})[confirmation.seed] = confirmation
    # Only seeds that every finalist has had count. Otherwise the first to be confirmed would lead, whatever it scored.
    seeds = [
        seed for seed in settings.confirmation_seeds if all(seed in ended[t.id] for t in finalists(trials, settings))
    ]
    if len(seeds) < settings.confirm.seeds and search.state != "finished":
        seeds = []
    ranked = [_confirmed(trial, ended[trial.id], seeds, settings.limits) for trial in trials]
    ranked.sort(key=_merit, reverse=True)
    if settings.must_beat_baseline:
        return _with_defaults_first(ranked, settings.goal)
    return _with_expected_best_first(ranked, settings.goal) if settings.shrink_leads else ranked


def _with_expected_best_first(ranked: list[RankedTrial], goal: Objective) -> list[RankedTrial]:
    """Limits and a confirmation still come first, so the choice is among the trials that are level with the leader."""
    level = [each for each in ranked if each.trial.state == "finished" and each.paired_with(ranked[0], goal)]
    defaults = sorted((each for each in level if each.trial.is_default), key=lambda each: each.trial.id)
    if not defaults:
        return ranked
    default = next((each for each in defaults if each.trial.is_default_ensemble), defaults[0])
    without_outside = baseline_without_outside([each.trial for each in ranked])

    def expected(each: RankedTrial) -> float:
        if each is default:
            return 0
        pairs = Pairs.of(each.users, default.users, goal)
        if each.trial.is_default or each.trial is without_outside:  # no score picked it
            return expected_lead(pairs, 1, _USUAL_LEAD)
        votes_more = bool(each.trial.ensemble_of) - bool(default.trial.ensemble_of)
        return expected_lead(pairs, len(ranked) - 1, _USUAL_LEAD + _VOTE_BONUS * votes_more)

    best = max(level, key=expected)
    return [best, *(each for each in ranked if each is not best)]


def _with_defaults_first(ranked: list[RankedTrial], goal: Objective) -> list[RankedTrial]:
    """Move trials behind the baseline, and then behind the default ensemble, unless they are clearly ahead."""
    baseline = finished_baseline(ranked)
    if baseline is None:
        return ranked
    ranked = _moved_behind(baseline, ranked, goal)
    ensemble = next((each for each in ranked[: ranked.index(baseline)] if each.trial.is_default_ensemble), None)
    return _moved_behind(ensemble, ranked, goal) if ensemble else ranked


def _moved_behind(default: RankedTrial, ranked: list[RankedTrial], goal: Objective) -> list[RankedTrial]:
    place, ahead, tied = ranked.index(default), list[RankedTrial](), list[RankedTrial]()
    without_outside = baseline_without_outside([each.trial for each in ranked])
    for each in ranked[:place]:
        pairs = each.paired_with(default, goal)  # None if limits or a confirmation put it ahead: then there is no bar
        named_beforehand = each.trial.is_default_ensemble or each.trial is without_outside
        picked_among = 0 if named_beforehand else len(ranked) - 1  # all that was tried, finished or not
        (tied if pairs and not is_worth_choosing(pairs, picked_among) else ahead).append(each)
    return [*ahead, default, *tied, *ranked[place + 1 :]]


def ranked_by_own_scores(trials: list[TrialRecord]) -> list[RankedTrial]:
    """The trials in order of their own scores, which all come from the search's seed."""
    return sorted((_own(trial) for trial in trials if not trial.is_repeat), key=_merit, reverse=True)


def finalists(trials: list[TrialRecord], settings: Settings) -> list[TrialRecord]:
    """The trials that the confirmation trains again: the best, and the defaults if they have to beat those."""
    finished = [each.trial for each in finished_trials(ranked_by_own_scores(trials))]
    top = settings.confirm.top
    with_defaults = top and settings.favours_defaults
    without_outside = baseline_without_outside(trials)
    return [
        trial
        for rank, trial in enumerate(finished)
        if rank < top or (with_defaults and (trial.is_default or trial is without_outside))
    ]


def finished_trials(ranked: list[RankedTrial]) -> list[RankedTrial]:
    """Those that can win, which a study's repeats cannot."""
    return [each for each in ranked if each.trial.state == "finished" and not each.trial.is_repeat]


def finished_baseline(ranked: list[RankedTrial]) -> RankedTrial | None:
    return next((each for each in ranked if each.trial.id == BASELINE and each.trial.state == "finished"), None)


def winner(ranked: list[RankedTrial]) -> RankedTrial | None:
    """The leader, if it has finished."""
    return ranked[0] if ranked and ranked[0].trial.state == "finished" else None


def why_behind(entry: RankedTrial, best: RankedTrial) -> str | None:
    """Why a trial that has a higher objective of its own than the winner has not won. None for any other trial."""
    own, winning = entry.trial.scores, best.trial.scores
    if not (own and winning and entry.scores and best.scores and own.objective > winning.objective):
        return None
    if entry.trial.state != "finished":
        return "it has not finished"
    if entry.excess > best.excess:
        return "it is further over the limits" if best.excess else "it is over the limits"
    if best.seeds and not entry.seeds:
        return "it was not confirmed with further seeds"
    if entry.scores.objective <= best.scores.objective:
        return "its lead did not last with further seeds"
    if not best.trial.is_default:
        return "its lead is too small or too uncertain"
    return "its lead is too small or too uncertain to replace a default"


def pareto_front(ranked: list[RankedTrial]) -> list[int]:
    """The finished trials that no other beats in both mean and standard deviation, the most even one first.

    Confirmed trials are judged among themselves by their confirmations, and the others by the search's own scores.
    Only trials that meet the limits count; if none does, the front is the nearest one.
    """
    finished = finished_trials(ranked)
    eligible = [each for each in finished if each.excess == finished[0].excess]
    own = {each.trial.id: each.trial.scores for each in eligible if each.trial.scores}
    confirmed = {each.trial.id: each.scores for each in eligible if each.seeds and each.scores}
    front = _unbeaten(confirmed) + [trial for trial in _unbeaten(own) if trial not in confirmed]
    return sorted(front, key=lambda trial: own[trial].std)


def _unbeaten(scores: Mapping[int, Scores]) -> list[int]:
    front, best_mean = [], -math.inf
    for trial in sorted(scores, key=lambda trial: (scores[trial].std, -scores[trial].mean, trial)):
        if scores[trial].mean > best_mean:
            front.append(trial)
            best_mean = scores[trial].mean
    return front


def _own(trial: TrialRecord) -> RankedTrial:
    return RankedTrial(
        trial, trial.scores, trial.accuracies, usability=trial.usability if trial.scores else Usability()
    )


def _confirmed(trial: TrialRecord, ended: dict[int, TrialRecord], seeds: list[int], limits: Limits) -> RankedTrial:
    """The average over a trial's confirmations. The search's own seed is left out, as it got the trial chosen.

    `scores` averages the seeds' objectives, which is what one training can be expected to give. `users` averages each
    user, for the intervals and the paired bars. Their objective is a little higher, as averaging narrows the spread.
    """
    finished = [ended[seed] for seed in seeds if seed in ended and ended[seed].state == "finished"]
    if not (finished and ended.keys() >= set(seeds)):
        return _own(trial)
    accuracies = [each.accuracies for each in finished]
    users = {user: statistics.fmean(seed[user] for seed in accuracies) for user in accuracies[0]}
    scores = Scores.average([each.scores for each in finished if each.scores])
    usability = Usability.average([each.usability for each in finished], limits)
    return RankedTrial(trial, scores, users, len(finished), usability)


def _merit(entry: RankedTrial) -> tuple[float, ...]:
    """The sorting key. Trials without a score are ordered by how far they got, and a study's repeats come last."""
    trial = entry.trial
    score = entry.scores.objective if entry.scores else -math.inf
    progress = trial.spent if entry.scores is None and trial.state != "failed" else 0
    finished, confirmed = trial.state == "finished", entry.seeds > 0
    excess = entry.excess if entry.scores else math.inf
    return not trial.is_repeat, finished, excess == 0, confirmed, -excess, score, progress, -trial.id
