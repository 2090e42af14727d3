"""A search's progress and comparison, and a test's scenarios and calibration, as text for a terminal."""

from collections import Counter

from emg.evaluation.statistics import points
from tuner.evaluation.calibration import CalibrationPoint
from tuner.evaluation.in_use import ScenarioResult
from tuner.formatting.numbers import duration, percent
from tuner.searching.comparison import SearchComparison
from tuner.searching.status import SearchStatus, TrialStatus
from tuner.spaces.distribution import shown
from tuner.spaces.document import Params
from tuner.terminal.annotated_table import AnnotatedTable


def params_text(params: Params) -> str:
    return " ".join(f"{key}={shown(value)}" for key, value in params.items())


def progress_line(status: SearchStatus) -> str:
    """The search's state, its trials by state, the time spent and the time left."""
    unended = "running" if status.state == "running" else "interrupted"
    states = Counter(unended if trial.state == "running" else trial.state for trial in _within_budget(status))
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items())) or "starting"
    if status.planned_trials:
        counts += f" of {status.planned_trials}"
    for name in ("added", "ruled_out"):
        if further := sum(getattr(trial, name) for trial in status.trials):
            counts += f", and {further} {name.replace('_', ' ')}"
    parts = [f"{status.name}: {status.state}", counts, duration(status.seconds), _outlook(status), status.reason]
    return " | ".join(filter(None, parts))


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
        estimates.append(status.seconds * (planned - done) / done)
    return f"about {duration(max(0, min(estimates)))} left" if estimates else None


def comparison_table(found: SearchComparison) -> AnnotatedTable:
    """The baseline, then one row per trial with its change in the objective, in points."""
    headings = "trial", "objective", "mean ± std", "change", "interval", "p", "users", "verdict"
    table = AnnotatedTable(*headings, left={"verdict"})
    for trial in [found.baseline, *found.trials]:
        cells = ["", "", "", "", "baseline"]
        if change := trial.comparison:
            bounds = " to ".join(map(points, change.objective_interval or ()))
            users = f"+{change.better} -{change.worse}"
            cells = [points(change.objective_change), bounds, change.p_text, users, change.finding or "unclear"]
        spread = f"{100 * trial.scores.mean:.1f} ± {100 * trial.scores.std:.1f}"
        table.add_row(trial.id, percent(trial.scores.objective), spread, *cells)
        table.add_note("over the limits" if trial.meets_limits is False else None)
        table.add_note(params_text(trial.params))
    return table


def scenario_table(scenarios: dict[str, ScenarioResult]) -> AnnotatedTable:
    """A tested config's scores, with one row per scenario."""
    headings = "scenario", "objective", "mean", "std", "worst", "rest called a gesture"
    table = AnnotatedTable(*headings, left={"scenario"}, indent=2)
    for name, each in scenarios.items():
        scores = [percent(value) for _, value in each.scores]
        table.add_row(name, *scores, percent(each.rest_called_gesture))
    return table


def calibration_table(curve: list[CalibrationPoint]) -> AnnotatedTable:
    """A tested config's objectives after a calibration, with one row per point."""
    headings = "sessions", "scenario", "repetitions", "users", "stranger", "calibrated", "LDA alone"
    table = AnnotatedTable(*headings, left={"sessions", "scenario"}, indent=2)
    for each in curve:
        objectives = [percent(scores.objective) for scores in (each.stranger, each.calibrated, each.lda)]
        table.add_row(each.sessions, each.scenario, each.repetitions, len(each.users), *objectives)
    return table
