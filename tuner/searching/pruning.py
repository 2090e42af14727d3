"""Pruning at rungs, by asynchronous successive halving (ASHA) or by paired comparison with the leader.

The rungs are kept in the trials' records, so they outlast the driver.
"""

import statistics
from collections.abc import Callable

import numpy as np

from emg.evaluation.statistics import Pairs
from tuner.spaces.settings import Settings
from tuner.store.records import Scores, TrialRecord
from tuner.trials.better import is_far_behind

Pruner = Callable[[TrialRecord, str, list[TrialRecord], Settings], str | None]
"""A rule that stops trials early. It names whom a trial is too far behind at a rung. None lets it go on."""


def successive_halving(trial: TrialRecord, rung: str, rivals: list[TrialRecord], settings: Settings) -> str | None:
    """Prunes a trial that is outside the best 1 / `reduction` at the rung."""
    bar = np.quantile([each.rungs[rung] for each in rivals], 1 - 1 / settings.reduction)
    return "the other trials" if trial.rungs[rung] < bar else None


def paired_with_leader(trial: TrialRecord, rung: str, rivals: list[TrialRecord], settings: Settings) -> str | None:
    """Prunes a trial that is far behind where the best finished trial was at the rung, on the same users."""
    finished = [(each.scores.objective, each) for each in rivals if each.state == "finished" and each.scores]
    if not finished:
        return None
    _, leader = max(finished, key=lambda pair: pair[0])
    pairs = Pairs.of(trial.rung_users[rung], leader.rung_users.get(rung, {}), settings.goal)
    return f"trial {leader.id} on the same users" if is_far_behind(pairs) else None


PRUNERS: dict[str | None, Pruner] = {"asha": successive_halving, "paired": paired_with_leader}
"""By their value of `search.scheduler`."""


def rung_passed(before: float, after: float, grace: float, reduction: float) -> str | None:
    """The highest rung between two shares of the budget. Rungs lie at grace, grace · reduction, ..."""
    passed, rung, share = None, 0, grace
    while share < 1:
        if before < share - 1e-9 <= after:
            passed = str(rung)
        rung, share = rung + 1, share * reduction
    return passed


def rivals_at(rung: str, trial: TrialRecord, trials: list[TrialRecord]) -> list[TrialRecord]:
    """Those of `trials` that `trial` is measured against at the rung, itself included.

    Peers that are further over the search's limits do not count, however high they score. A trial is not pruned just
    for being over them, since more training or its sweep may yet bring it within.
    """
    excess = trial.rung_excess.get(rung, 0)
    return [peer for peer in _peers(trial, rung, trials) if peer.rung_excess.get(rung, 0) <= excess]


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
