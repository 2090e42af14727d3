"""The report's tables of trials."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from emg.training.messages import COSTS
from tuner.formatting.control import LIMIT_HEADINGS
from tuner.searching.leaderboard import RankedTrial
from tuner.searching.setting_columns import SettingColumn, setting_columns
from tuner.store.records import BASELINE, Search, without_ensembles

_LEADERS = 20


@dataclass(frozen=True)
class Row:
    """A trial in the leaderboard. One without a score has no rank."""

    rank: int | None
    entry: RankedTrial
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class TrialTable:
    """Trials, and the columns that they need."""

    rows: list[Row] = field(default_factory=list)

    @cached_property
    def settings(self) -> list[SettingColumn]:
        trials = without_ensembles([row.entry.trial for row in self.rows])
        return setting_columns({trial.id: trial.params for trial in trials})

    @cached_property
    def scenarios(self) -> list[str]:
        names = list(dict.fromkeys(name for row in self.rows for name in row.entry.usability.scenarios))
        return names if len(names) > 1 else []

    @cached_property
    def measures(self) -> dict[str, str]:
        """The headings of those figures that can be limited, and that some trial has."""
        known = {key for row in self.rows for key, value in row.entry.usability if value is not None}
        return {key: heading.capitalize() for key, heading in LIMIT_HEADINGS.items() if key in known}

    @cached_property
    def costs(self) -> list[str]:
        return [key for key in COSTS if any(key in row.entry.trial.costs for row in self.rows)]

    @cached_property
    def span(self) -> tuple[float, float] | None:
        """The range of objectives on which the intervals are drawn, if there are any."""
        ends = [end for row in self.rows for end in row.interval or ()]
        return (min(ends), max(ends) + 1e-9) if ends else None


@dataclass(frozen=True)
class TrialTables:
    """The page's tables of trials."""

    repeats: int
    """How many trials of a study of effects are left out, since they only train another again."""
    leaders: TrialTable = field(default_factory=TrialTable)
    """The best trials and the baseline, which are shown with their intervals."""
    others: TrialTable = field(default_factory=TrialTable)
    failures: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The ids of the failed trials, by reason."""


def leaderboard_of(search: Search, ranked: list[RankedTrial]) -> TrialTables:
    board = TrialTables(repeats=sum(each.trial.is_repeat and each.trial.state != "failed" for each in ranked))
    for each in ranked:
        if each.trial.state == "failed":
            board.failures[each.trial.reason or "No reason was recorded."].append(each.trial.id)
    listed = (each for each in ranked if each.trial.state != "failed" and not each.trial.is_repeat)
    for place, each in enumerate(listed, 1):
        rank = place if each.scores else None
        if place <= _LEADERS or each.trial.id == BASELINE:
            board.leaders.rows.append(Row(rank, each, each.interval(search.settings.goal)))
        else:
            board.others.rows.append(Row(rank, each))
    return board
