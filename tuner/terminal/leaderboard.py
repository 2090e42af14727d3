"""A search's leaderboard for a terminal: in full, with a column per setting that differs, or as one short table."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions
from rich.text import Text

from tuner.formatting.control import COST_NAMES, LIMIT_HEADINGS, cost_number, measure_text
from tuner.formatting.words import counted, percent, shortened
from tuner.searching.setting_columns import setting_columns
from tuner.searching.status import SearchStatus, TrialStatus
from tuner.spaces.document import Params
from tuner.store.records import BASELINE
from tuner.terminal.annotated_table import AnnotatedTable
from tuner.terminal.progress import params_text

_UNCONFIRMED = "Not confirmed, so not comparable with the confirmed scores"
_OVER_LIMITS = "Over the limits, the nearest first"
_REPEATS = "Further seeds of the trials above"
_UNSCORED = "No full score: pruned early, failed or not done yet"
_COLUMN_GAP = 2
_CHANGES, _DEFAULTS = "how it differs from the baseline", "(it has the space's defaults)"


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
    """Columns that do not fit the terminal go on in further blocks."""

    trials: list[TrialStatus]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[AnnotatedTable | Text]:
        trials, name = self.trials, _names(self.trials)
        objective, *others = _scores(trials)
        blocks, settings = [[name, _states(trials), objective, *_intervals(trials), *others]], _settings(trials)
        if settings and _width(blocks[0] + settings) > options.max_width:
            blocks.append([name])  # the settings are easier to compare if they stay together
        for column in [*settings, *_scenarios(trials), *_measures_and_costs(trials).values()]:
            if len(blocks[-1]) > 1 and _width([*blocks[-1], column]) > options.max_width:
                blocks.append([name])
            blocks[-1].append(column)
        yield _ranked_table(trials, blocks[0], with_notes=True)
        for block in blocks[1:]:
            table = _empty_table(block)
            for trial in trials:
                if any(trial.id in column.texts for column in block[1:]):
                    table.add_row(*(column.cell(trial) for column in block))
            yield from (Text(), table)


@dataclass(frozen=True)
class ShortLeaderboard:
    """The best trials and the baseline, in at most so many `rows`: their scores, and what the search limits."""

    status: SearchStatus
    rows: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[AnnotatedTable]:
        scored = [trial for trial in self.status.trials if trial.scores and trial.repeat_of is None]
        baseline = next((trial for trial in self.status.trials if trial.id == BASELINE), None)
        trials = scored[: self.rows]
        if baseline and baseline in scored[self.rows :]:
            trials[-1] = baseline
        limits = self.status.limits.model_dump(exclude_none=True)
        limited = [column for key, column in _measures_and_costs(trials).items() if key in limits]
        states = [_states(trials)] if any(_state(trial) != "finished" for trial in trials) else []
        scores = _scores(trials)
        columns = [_names(trials), *states, *(scores[:1] if limited else scores), *limited]
        if (room := options.max_width - _width(columns) - _COLUMN_GAP) >= len(_CHANGES):
            changes = {trial.id: changes_text(trial, baseline.params if baseline else {}, room) for trial in trials}
            if any(changes.values()):
                columns.append(_Column(_CHANGES, changes | {BASELINE: _DEFAULTS}, dim={BASELINE}, numeric=False))
        yield _ranked_table(trials, columns, with_notes=False)


def changes_text(trial: TrialStatus, defaults: Params, room: int) -> str:
    """As many of the settings that differ from the `defaults` as fit in `room` characters, and the others' count."""
    if trial.ensemble_of:
        return shortened(f"a vote of trials {', '.join(map(str, trial.ensemble_of))}", room)
    changed = [key for key, value in trial.params.items() if key not in defaults or value != defaults[key]]
    # A choice says more than a fraction, and both say more than an option that only a changed choice has.
    changed.sort(key=lambda key: (key not in defaults, isinstance(trial.params[key], float)))

    def text_of(keys: list[str]) -> str:
        more = f" and {len(changed) - len(keys)} more" if len(keys) < len(changed) else ""
        return params_text({key: trial.params[key] for key in keys}) + more

    fitting: list[str] = []
    for key in changed:
        if len(text_of([*fitting, key])) <= room:
            fitting.append(key)
    return text_of(fitting) if fitting else shortened(", ".join(changed), room)


def _ranked_table(trials: list[TrialStatus], columns: list[_Column], with_notes: bool) -> AnnotatedTable:
    """It has a heading wherever the scores stop being comparable with those above."""
    table = _empty_table(columns)
    any_confirmed, group = any(trial.confirmed_seeds for trial in trials), None
    for trial in trials:
        if (own := _group(trial, any_confirmed)) and own != group:
            group = own
            table.add_line(Text(own, "italic"))
        table.add_row(*(column.cell(trial) for column in columns))
        if with_notes and (trial.state == "failed" or trial.ensemble_of):
            table.add_note(trial.reason)
    return table


def _names(trials: list[TrialStatus]) -> _Column:
    names = {trial.id: f"{trial.id} (baseline)" if trial.id == BASELINE else str(trial.id) for trial in trials}
    return _Column("trial", names, numeric=False)


def _states(trials: list[TrialStatus]) -> _Column:
    return _Column("state", {trial.id: _state(trial) for trial in trials}, numeric=False)


def _state(trial: TrialStatus) -> str:
    state = counted(trial.confirmed_seeds, "seed") if trial.confirmed_seeds else trial.state
    return ("ruled out" if trial.ruled_out else state) + ", older code" * trial.older_code


def _scores(trials: list[TrialStatus]) -> list[_Column]:
    return [
        _Column(key, {each.id: percent(getattr(each.scores, key)) for each in trials if each.scores})
        for key in ("objective", "mean", "std", "worst")
    ]


def _intervals(trials: list[TrialStatus]) -> list[_Column]:
    bounds = {each.id: "–".join(f"{100 * end:.0f}" for end in each.interval or ()) for each in trials}
    return [_Column("95%\ninterval", bounds)] if any(bounds.values()) else []


def _settings(trials: list[TrialStatus]) -> list[_Column]:
    return [
        _Column(each.key.replace(".", ".\n"), each.texts, each.texts.keys() - each.changed, False)
        for each in setting_columns({trial.id: trial.params for trial in trials if not trial.ensemble_of})
    ]


def _scenarios(trials: list[TrialStatus]) -> list[_Column]:
    """The objective in each scenario, if several were played."""
    played = [trial for trial in trials if len(trial.scenarios) > 1]
    return [
        _Column(name, {each.id: percent(each.scenarios[name].objective) for each in played if name in each.scenarios})
        for name in dict.fromkeys(name for trial in played for name in trial.scenarios)
    ]


def _measures_and_costs(trials: list[TrialStatus]) -> dict[str, _Column]:
    """The figures that a search can limit, by their keys."""
    columns = {}
    for key, heading in LIMIT_HEADINGS.items():
        if texts := {each.id: text for each in trials if (text := measure_text(key, getattr(each, key)))}:
            columns[key] = _Column(heading, texts)
    for key, name in COST_NAMES.items():
        if texts := {each.id: text for each in trials if (text := cost_number(getattr(each, key)))}:
            columns[key] = _Column("\n".join(name.rsplit(" ", 1)), texts)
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
