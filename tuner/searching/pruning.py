"""Pruning at rungs, by asynchronous successive halving (ASHA) or by paired comparison with the leader.

The rungs are kept in the trials' records, so they outlast the driver.
"""

import statistics

import numpy as np

from emg.config import Objective
from emg.evaluation.statistics import Pairs, lead
from tuner.store.records import TrialRecord
from tuner.store.records.scores import Scores

_FEWEST_USERS = 3
_STANDARD_ERRORS = 1.5


def rung_passed(before: float, after: float, grace: float, reduction: float) -> str | None:
    """The highest rung between two shares of the budget. Rungs lie at grace, grace · reduction, ..."""
    passed, rung, share = None, 0, grace
    while share < 1:
        if before < share - 1e-9 <= after:
            passed = str(rung)
        rung, share = rung + 1, share * reduction
    return passed


def falls_behind(trial: TrialRecord, rung: str, trials: list[TrialRecord], reduction: float) -> bool:
    """Whether `trial`, which is one of `trials`, is outside the best 1 / reduction of its peers at the rung.

    Peers that are further over the search's limits do not count, however high they score. A trial is not pruned just
    for being over them, since more training or its sweep may yet bring it within.
    """
    excess = trial.rung_excess.get(rung, 0)
    values = [peer.rungs[rung] for peer in _peers(trial, rung, trials) if peer.rung_excess.get(rung, 0) <= excess]
    return bool(trial.rungs[rung] < np.quantile(values, 1 - 1 / reduction))


def clearly_better_peer(trial: TrialRecord, rung: str, trials: list[TrialRecord], goal: Objective) -> int | None:
    """The id of the best finished peer, if at the rung it led `trial` on the same users by more than the noise."""
    excess = trial.rung_excess.get(rung, 0)
    finished = [
        (peer.scores.objective, peer)
        for peer in _peers(trial, rung, trials)
        if peer.state == "finished" and peer.scores and peer.rung_excess.get(rung, 0) <= excess
    ]
    if not finished:
        return None
    _, leader = max(finished, key=lambda pair: pair[0])
    pairs = Pairs.of(leader.rung_users.get(rung, {}), trial.rung_users[rung], goal)
    if len(pairs.config) < _FEWEST_USERS:
        return None
    change, error = lead(pairs)
    return leader.id if change > _STANDARD_ERRORS * error else None


def projected_scores(pruned: TrialRecord, trials: list[TrialRecord]) -> Scores | None:
    """A guess at how a pruned trial would have finished, for a sampler that learns only from final values.

    It is taken to end as far from its finished peers as it was at its last rung, where they had the same users and
    budget, but never above the best of them. Without such peers it gets the worst finished trial's scores. There is no
    guess before any trial has finished, or for one that the time limit stopped before its first rung.
    """
    finished = [(trial, trial.scores) for trial in trials if trial.state == "finished" and trial.scores]
    if not finished or not pruned.rungs:
        return None
    rung = max(pruned.rungs, key=int)
    peers = {peer.id for peer in _peers(pruned, rung, trials)}
    endings = [(trial.rungs[rung], scores) for trial, scores in finished if trial.id in peers]
    if not endings:
        return min((scores for _, scores in finished), key=lambda scores: scores.objective)
    typical = Scores.average([scores for _, scores in endings])
    lead = pruned.rungs[rung] - statistics.fmean(at_rung for at_rung, _ in endings)
    lead = min(lead, max(scores.objective for _, scores in endings) - typical.objective)
    return typical.model_copy(update={"objective": typical.objective + lead, "mean": typical.mean + lead})


def _peers(trial: TrialRecord, rung: str, trials: list[TrialRecord]) -> list[TrialRecord]:
    """The trials whose value at the rung comes from the same users as that of `trial`."""
    return [other for other in trials if rung in other.rungs and other.folding == trial.folding]
