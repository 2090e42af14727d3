"""A search's leaderboard for a terminal: a line per trial, and a column per setting that differs."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions
from rich.text import Text

from tuner.formatting.control import COST_NAMES, cost_number, measure_text
from tuner.formatting.numbers import percent
from tuner.formatting.words import counted
from tuner.searching.setting_columns import setting_columns
from tuner.searching.status import TrialStatus
from tuner.store.records import BASELINE
from tuner.terminal.annotated_table import AnnotatedTable

_UNCONFIRMED = "Not confirmed: one seed each, so not comparable with the confirmed scores"
_OVER_LIMITS = "Over the limits, the nearest first"
_REPEATS = "Further seeds of the trials above"
_UNSCORED = "No score on all folds and models"
_COLUMN_GAP = 2


@dataclass(frozen=True)
class _Column:
    """A heading, and a text per trial's id."""

    heading: str
    texts: dict[int, str]
    dim: set[int] = field(default_factory=set)
    numeric: bool = True

    @property
    def width(self) -> int:
        return max(map(cell_len, [*self.heading.splitlines(), *self.texts.values()]))

    def cell(self, trial: TrialStatus) -> Text:
        return Text(self.texts.get(trial.id, ""), "dim" if trial.id in self.dim else "")


@dataclass(frozen=True)
class Leaderboard:
    """Columns that do not fit the terminal go on in further blocks, unless it is to be `brief`."""

    trials: list[TrialStatus]
    brief: bool = False

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[AnnotatedTable | Text]:
        names = {trial.id: f"{trial.id} (baseline)" if trial.id == BASELINE else str(trial.id) for trial in self.trials}
        name = _Column("trial", names, numeric=False)
        blocks, settings = [[name, *self._scores()]], self._settings()
        if settings and not self.brief and _width(blocks[0] + settings) > options.max_width:
            blocks.append([name])  # the settings are easier to compare if they stay together
        for column in [*settings, *self._in_use()]:
            if len(blocks[-1]) > 1 and _width([*blocks[-1], column]) > options.max_width:
                blocks.append([name])
            blocks[-1].append(column)
        yield self._first_block(blocks[0])
        for block in [] if self.brief else blocks[1:]:
            table = _empty_table(block)
            for trial in self.trials:
                if any(trial.id in column.texts for column in block[1:]):
                    table.add_row(*(column.cell(trial) for column in block))
            yield from (Text(), table)

    def _first_block(self, columns: list[_Column]) -> AnnotatedTable:
        """It has a heading wherever the scores stop being comparable with those above, and the trials' notes."""
        table = _empty_table(columns)
        any_confirmed, group = any(trial.confirmed_seeds for trial in self.trials), None
        for trial in self.trials:
            if (own := _group(trial, any_confirmed)) and own != group:
                group = own
                table.add_line(Text(own, "italic"))
            table.add_row(*(column.cell(trial) for column in columns))
            if trial.state == "failed" or trial.ensemble_of:
                table.add_note(trial.reason)
        return table

    def _scores(self) -> list[_Column]:
        states = {each.id: counted(n, "seed") if (n := each.confirmed_seeds) else each.state for each in self.trials}
        for each in self.trials:
            states[each.id] = ("ruled out" if each.ruled_out else states[each.id]) + ", older code" * each.older_code
        bounds = {each.id: "–".join(f"{100 * end:.0f}" for end in each.interval or ()) for each in self.trials}
        objective, *others = (
            _Column(key, {each.id: percent(getattr(each.scores, key)) for each in self.trials if each.scores})
            for key in ("objective", "mean", "std", "worst")
        )
        intervals = [_Column("95%\ninterval", bounds)] if any(bounds.values()) else []
        return [_Column("state", states, numeric=False), objective, *intervals, *others]

    def _settings(self) -> list[_Column]:
        return [
            _Column(each.key.replace(".", ".\n"), each.texts, each.texts.keys() - each.changed, False)
            for each in setting_columns({trial.id: trial.params for trial in self.trials if not trial.ensemble_of})
        ]

    def _in_use(self) -> list[_Column]:
        """The objective in each scenario if several were played, the false activations, the delay and the costs."""
        played = [trial for trial in self.trials if len(trial.scenarios) > 1]
        columns = [
            _Column(
                name, {each.id: percent(each.scenarios[name].objective) for each in played if name in each.scenarios}
            )
            for name in dict.fromkeys(name for trial in played for name in trial.scenarios)
        ]
        measures = {"false_activations_per_min": "false activations\nper minute", "delay_ms": "delay"}
        for key, heading in measures.items():
            if texts := {each.id: text for each in self.trials if (text := measure_text(key, getattr(each, key)))}:
                columns.append(_Column(heading, texts))
        for key, name in COST_NAMES.items():
            if texts := {each.id: text for each in self.trials if (text := cost_number(getattr(each, key)))}:
                columns.append(_Column("\n".join(name.rsplit(" ", 1)), texts))
        return columns


def _width(columns: list[_Column]) -> int:
    return sum(each.width for each in columns) + _COLUMN_GAP * (len(columns) - 1)


def _empty_table(columns: list[_Column]) -> AnnotatedTable:
    headings = [each.heading for each in columns]
    return AnnotatedTable(*headings, left={each.heading for each in columns if not each.numeric})


def _group(trial: TrialStatus, any_confirmed: bool) -> str | None:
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
