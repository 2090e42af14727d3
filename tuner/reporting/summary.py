"""A search in plain words."""

from collections import Counter

from emg.config import Limits, Objective
from tuner.formatting.terms import objective_text
from tuner.formatting.words import counted, percent
from tuner.searching.leaderboard import RankedTrial, winner
from tuner.store.records import BASELINE, Scores, Search
from tuner.trials.caveats import limits_text, usability_text

_STATES = {"running": "is still running", "stopped": "was stopped", "finished": "has finished", "failed": "failed"}


def conditions_text(goal: Objective, limits: Limits) -> str:
    """The sentences on a search's objective, and on its scenarios, calibration and limits if it has any."""
    sentences = [f"The objective is {objective_text(goal)}."]
    if goal.scenarios != "shuffled":
        sentences.append(f"A user's accuracy is their {goal.scenarios} over several orders of the gestures.")
    if goal.calibrate:
        sentences.append(f"Each user is scored after a calibration with {counted(goal.calibrate, 'repetition')}.")
    if limits.enabled:
        sentences.append(f"The limits are {limits_text(limits)}.")
    return " ".join(sentences)


def interval_text(interval: tuple[float, float] | None) -> str:
    return f"{100 * interval[0]:.1f} to {percent(interval[1])}" if interval else ""


def progress_text(search: Search, state: str, ranked: list[RankedTrial]) -> str:
    counts = Counter(each.trial.state for each in ranked if not each.trial.ensemble_of)
    tally = ", ".join(f"{count} {name}" for name, count in counts.items())
    reason = f": {search.reason.rstrip('.')}" if search.reason else ""
    return f"The search {_STATES[state]}{reason}. Trials: {tally or 'none'}."


def leader_text(goal: Objective, ranked: list[RankedTrial]) -> str:
    best = winner(ranked)
    if not best or not best.scores:
        return "No trial has finished."
    name = f"Trial {best.trial.id}, the baseline," if best.trial.id == BASELINE else f"Trial {best.trial.id}"
    sentences = [f"{name} leads with {_scores(best.scores, best.interval(goal), len(best.users))}"]
    if figures := usability_text(best.usability):
        sentences.append(f"It has {figures}.")
    if best.seeds:
        sentences.append(f"That is the average over {counted(best.seeds, 'further seed')}.")
    sentences += [_baseline_sentence(best, each) for each in ranked[1:] if each.trial.id == BASELINE]
    return " ".join(filter(None, sentences))


def _baseline_sentence(best: RankedTrial, baseline: RankedTrial) -> str:
    """The baseline's objective, beside the winner's with the same seeds."""
    if baseline.trial.state != "finished" or not baseline.scores or not best.trial.scores:
        return ""
    if best.seeds and not baseline.seeds:
        return (
            f"With the search's own seed it scores {percent(best.trial.scores.objective)}, and the baseline "
            f"{percent(baseline.scores.objective)}."
        )
    return f"The baseline scores {percent(baseline.scores.objective)}."


def _scores(scores: Scores, interval: tuple[float, float] | None, users: int) -> str:
    within = f" (95% interval {interval_text(interval)})" if interval else ""
    return (
        f"an objective of {percent(scores.objective)}{within} on {counted(users, 'validation user')}: "
        f"the mean is {percent(scores.mean)} and the worst user gets {percent(scores.worst)}."
    )
