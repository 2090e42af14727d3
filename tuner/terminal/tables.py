"""A search's progress and comparison, and a test's scenarios and calibration, as text for a terminal."""

from collections import Counter

from rich.console import Group
from rich.padding import Padding
from rich.text import Text

from emg.evaluation.statistics import points
from tuner.evaluation.calibration import CalibrationPoint
from tuner.evaluation.in_use import ScenarioResult
from tuner.formatting.numbers import duration, percent
from tuner.searching.comparison import SearchComparison
from tuner.searching.status import SearchStatus
from tuner.spaces.distribution import shown
from tuner.spaces.document import Params


def params_text(params: Params) -> str:
    return " ".join(f"{key}={shown(value)}" for key, value in params.items())


def progress_line(status: SearchStatus) -> str:
    """The search's state, its trials by state, the time spent and the time left."""
    unended = "running" if status.state == "running" else "interrupted"
    states = Counter(
        unended if trial.state == "running" else trial.state for trial in status.trials if not trial.ensemble_of
    )
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items())) or "starting"
    if status.planned_trials:
        counts += f" of {status.planned_trials}"
    parts = [f"{status.name}: {status.state}", counts, duration(status.seconds), _outlook(status), status.reason]
    return " | ".join(filter(None, parts))


def _outlook(status: SearchStatus) -> str | None:
    planned, trials = status.planned_trials or 0, [trial for trial in status.trials if not trial.ensemble_of]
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


def comparison_table(found: SearchComparison) -> Group:
    """The baseline, then one row per trial with its change in the objective, in points."""
    row = "{:>5} {:>9} {:>13} {:>7} {:>15} {:>7} {:>8}  {}".format
    lines: list[Text | Padding] = [
        Text(row("trial", "objective", "mean ± std", "change", "interval", "p", "users", "verdict"), "bold")
    ]
    for trial in [found.baseline, *found.trials]:
        cells = ["", "", "", "", "baseline"]
        if change := trial.comparison:
            bounds = " to ".join(map(points, change.objective_interval or ()))
            users = f"+{change.better} -{change.worse}"
            cells = [points(change.objective_change), bounds, change.p_text, users, change.finding or "unclear"]
        spread = f"{100 * trial.scores.mean:.1f} ± {100 * trial.scores.std:.1f}"
        lines.append(Text(row(trial.id, percent(trial.scores.objective), spread, *cells)))
        lines += _notes("over the limits" if trial.meets_limits is False else None, params_text(trial.params))
    return Group(*lines)


def scenario_table(scenarios: dict[str, ScenarioResult]) -> Group:
    """A tested config's scores, with one row per scenario."""
    row = "  {:<13} {:>9} {:>7} {:>7} {:>7} {:>22}".format
    lines = [Text(row("scenario", "objective", "mean", "std", "worst", "rest called a gesture"), "bold")]
    for name, each in scenarios.items():
        scores = [percent(value) for _, value in each.scores]
        lines.append(Text(row(name, *scores, percent(each.rest_called_gesture))))
    return Group(*lines)


def calibration_table(curve: list[CalibrationPoint]) -> Group:
    """A tested config's objectives after a calibration, with one row per point."""
    row = "  {:<8} {:<13} {:>11} {:>5} {:>9} {:>10} {:>9}".format
    lines = [Text(row("sessions", "scenario", "repetitions", "users", "stranger", "calibrated", "LDA alone"), "bold")]
    for each in curve:
        objectives = [percent(scores.objective) for scores in (each.stranger, each.calibrated, each.lda)]
        lines.append(Text(row(each.sessions, each.scenario, each.repetitions, len(each.users), *objectives)))
    return Group(*lines)


def _notes(*notes: str | None) -> list[Padding]:
    """Lines below a trial's row, for what is too long for a column."""
    return [Padding(Text(note, "dim"), (0, 0, 0, 7), expand=False) for note in notes if note]
