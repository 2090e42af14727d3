"""What `compare` prints: a search's trials against its baseline, or two searches or tests user by user."""

from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType

from emg.evaluation.statistics import points
from tuner.analysis.pairing import PairComparison
from tuner.formatting.words import counted, percent, shortened
from tuner.searching.comparison import SearchComparison
from tuner.terminal.annotated_table import AnnotatedTable
from tuner.terminal.progress import params_text

_LONGEST_BAR = 20  # characters


def comparison_details(printed: dict[str, Any]) -> Iterator[RenderableType]:
    found = SearchComparison(**printed)
    yield _comparison_table(found)
    if found.trials:
        yield (
            "The change is in points of the objective, and `users` counts who scored higher and lower. The intervals "
            f"and p-values allow for making {counted(len(found.trials), 'comparison')} at the 5% level."
        )
    else:
        yield "No other trial has finished."
    yield from found.warnings


def _comparison_table(found: SearchComparison) -> AnnotatedTable:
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


def pair_details(printed: dict[str, Any]) -> Iterator[RenderableType]:
    found = PairComparison(**printed)
    yield _pair_table(found)
    for side in (found.first, found.second):
        yield (
            f"{side.name} ({side.config}): objective {percent(side.scores.objective)}, balanced accuracy "
            f"{percent(side.scores.mean)} ± {percent(side.scores.std)}, worst {percent(side.scores.worst)}"
        )
    yield f"On {counted(len(found.first.users), 'common user')}, with gestures shuffled, {found.verdict}"
    yield from found.warnings


def _pair_table(found: PairComparison) -> AnnotatedTable:
    """A row per user, from the greatest loss to the greatest gain, with the change drawn as a bar of signs."""
    first, second = found.first, found.second
    table = AnnotatedTable("user", shortened(first.name), shortened(second.name), "change", "", left={"user", ""})
    largest = max(0.1, *map(abs, found.changes.values()))  # so that tiny changes do not look large
    for user, change in found.changes.items():
        bar = ("+" if change > 0 else "-") * round(_LONGEST_BAR * abs(change) / largest)
        table.add_row(shortened(user), percent(first.users[user]), percent(second.users[user]), points(change), bar)
    return table
