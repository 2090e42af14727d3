"""Two searches or tests user by user, as text for a terminal."""

from emg.evaluation.statistics import points
from tuner.analysis.pairing import PairComparison
from tuner.formatting.words import percent, shortened
from tuner.terminal.annotated_table import AnnotatedTable

_LONGEST_BAR = 20  # characters


def pair_table(found: PairComparison) -> AnnotatedTable:
    """A row per user, from the greatest loss to the greatest gain, with the change drawn as a bar of signs."""
    first, second = found.first, found.second
    table = AnnotatedTable("user", shortened(first.name), shortened(second.name), "change", "", left={"user", ""})
    largest = max(0.1, *map(abs, found.changes.values()))  # so that tiny changes do not look large
    for user, change in found.changes.items():
        bar = ("+" if change > 0 else "-") * round(_LONGEST_BAR * abs(change) / largest)
        table.add_row(shortened(user), percent(first.users[user]), percent(second.users[user]), points(change), bar)
    return table
