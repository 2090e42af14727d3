"""A search's progress, leaderboard and comparison, and a test's scenarios, as text for a terminal."""

from collections import Counter

from rich.console import Group
from rich.padding import Padding
from rich.text import Text

from emg.evaluation.statistics import points
from tuner.evaluation.in_use import ScenarioResult
from tuner.formatting.control import activations_and_delay
from tuner.formatting.numbers import duration, percent
from tuner.formatting.words import counted
from tuner.searching.comparison import SearchComparison
from tuner.searching.status import SearchStatus, TrialStatus
from tuner.spaces.distribution import shown
from tuner.spaces.document import Params
from tuner.store.records import BASELINE

_UNCONFIRMED = "Not confirmed: one seed each, so not comparable with the confirmed scores"
_OVER_LIMITS = "Over the limits, the nearest first"
_REPEATS = "Further seeds of the trials above"
_UNSCORED = "No score on all folds and models"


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


def leaderboard(trials: list[TrialStatus]) -> Group:
    """One row per trial, with a heading wherever the scores stop being comparable with those above."""
    row = "{:>5}  {:<9} {:>9} {:>13} {:>7} {:>7} {:>7}".format
    lines: list[Text | Padding] = [
        Text(row("trial", "state", "objective", "95% interval", "mean", "std", "worst"), "bold")
    ]
    any_confirmed, heading = any(trial.confirmed_seeds for trial in trials), None
    for trial in trials:
        if (own_heading := _heading(trial, any_confirmed)) not in (None, heading):
            heading = own_heading
            lines.append(Text(heading or "", "italic"))
        state = counted(trial.confirmed_seeds, "seed") if trial.confirmed_seeds else trial.state
        scores = dict(trial.scores or ())
        objective, *others = (percent(scores.get(name)) for name in ("objective", "mean", "std", "worst"))
        marker = "  (baseline)" if trial.id == BASELINE else ""
        lines.append(Text(row(trial.id, state, objective, _bounds(trial.interval), *others) + marker))
        reason = trial.reason if trial.state == "failed" or trial.ensemble_of else None
        lines += _notes(*_usability_notes(trial), params_text(trial.params), reason)
    return Group(*lines)


def _heading(trial: TrialStatus, any_confirmed: bool) -> str | None:
    if trial.repeat_of is not None:
        return _REPEATS
    if trial.scores is None:
        return None if trial.state == "failed" else _UNSCORED
    headings = [_OVER_LIMITS] if trial.meets_limits is False else []
    if any_confirmed and not trial.confirmed_seeds:
        headings.append(_UNCONFIRMED)
    if not headings and trial.meets_limits:
        return "Within the limits"
    return ". ".join(headings) or None


def _usability_notes(trial: TrialStatus) -> list[str]:
    """The trial's objective in each scenario if it played several, and its false activations and delay."""
    scenarios = ", ".join(f"{name} {percent(scores.objective)}" for name, scores in trial.scenarios.items())
    figures = activations_and_delay(trial.false_activations_per_min, trial.delay_ms)
    return [scenarios, figures] if len(trial.scenarios) > 1 else [figures]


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


def _bounds(interval: tuple[float, float] | None) -> str:
    return "–".join(f"{100 * end:.0f}" for end in interval or ())


def _notes(*notes: str | None) -> list[Padding]:
    """Lines below a trial's row, for what is too long for a column."""
    return [Padding(Text(note, "dim"), (0, 0, 0, 7), expand=False) for note in notes if note]
