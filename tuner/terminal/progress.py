"""A search's progress and a trial's settings, as text for a terminal."""

from collections import Counter

from tuner.formatting.words import counted, duration
from tuner.searching.status import SearchStatus, TrialStatus
from tuner.spaces.distribution import shown
from tuner.spaces.document import Params


def params_text(params: Params) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in params.items())


def progress_line(status: SearchStatus) -> str:
    """The search's state, its trials by state, the time spent and the time left."""
    parts = [f"{status.name}: {status.state}", _trial_counts(status), duration(status.seconds), _outlook(status)]
    return " | ".join(filter(None, [*parts, status.reason]))


def _trial_counts(status: SearchStatus) -> str:
    """`5 of 12 trials: 2 finished, 1 pruned, 2 running`, and those that the budget does not count."""
    trials, planned = _within_budget(status), status.planned_trials
    unended = "running" if status.state == "running" else "interrupted"
    states = Counter(unended if trial.state == "running" else trial.state for trial in trials)
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    if not trials:
        text = f"none of {counted(planned, 'trial')} has begun" if planned else "no trial has begun"
    elif planned and planned != len(trials):
        text = f"{len(trials)} of {counted(planned, 'trial')}: {counts}"
    else:
        text = f"{counted(len(trials), 'trial')}: {counts}"
    if ensembles := sum(bool(trial.ensemble_of) for trial in status.trials):
        text += f", and {counted(ensembles, 'ensemble')}"
    for name in ("added", "ruled_out"):
        if further := sum(getattr(trial, name) for trial in status.trials):
            text += f", and {further} {name.replace('_', ' ')}"
    return text


def _within_budget(status: SearchStatus) -> list[TrialStatus]:
    return [trial for trial in status.trials if not (trial.ensemble_of or trial.added or trial.ruled_out)]


def _outlook(status: SearchStatus) -> str | None:
    planned, trials = status.planned_trials or 0, _within_budget(status)
    if status.state == "finished" and status.planned_seconds and len(trials) < planned:
        return "ended by its time limit"
    if status.state != "running":
        return None
    if status.confirming:
        return "confirming the best"
    estimates = [status.planned_seconds - status.seconds] if status.planned_seconds else []
    done = sum(trial.spent if trial.state == "running" else 1 for trial in trials)
    if planned and done >= 1:
        running = (trial for trial in trials if trial.state == "running" and trial.spent)
        slowest_s = max((trial.seconds * (1 - trial.spent) / trial.spent for trial in running), default=0)
        estimates.append(max(status.seconds * (planned - done) / done, slowest_s))
    return f"about {duration(max(0, min(estimates)))} left" if estimates else None
