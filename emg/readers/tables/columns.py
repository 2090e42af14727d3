"""The roles of a table's columns: channels, label, user, session and time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emg.data.names import canonical, some
from emg.errors import InputError
from emg.readers.base import Channel, Findings, Options, UnsuitableError, Verdict
from emg.readers.tables import counters
from emg.readers.tables.channels import ASK, by_name, channel_of, unit_of, verdicts
from emg.readers.tables.clock import UNIX_TIME, Clock, seconds_of_day
from emg.readers.tables.headers import VOLTS, role_of, units_per_second
from emg.readers.tables.positions import by_number, position, positions
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.timing import common_length, common_rate

_TIMED_ROWS = 20_000
_DATED_ROWS = 20
_MOST_RESTARTS = 0.002
_LARGEST_COUNTER = 256
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")


@dataclass(frozen=True)
class Table:
    """A sheet whose columns have their roles. Damaged rows keep their place."""

    signal: np.ndarray
    """The samples, shaped (rows, channels)."""
    annotations: dict[str, np.ndarray]
    """Each row's label, user, session and rep, in one spelling, as far as the table has such columns."""
    restarts: np.ndarray
    """The rows at which a time column starts again."""
    intact: np.ndarray
    """A mask of the rows that are not damaged."""
    places: np.ndarray
    unit: str
    """Each row's number in the file, and whether that counts lines or rows; for messages."""
    channels: Sequence[Channel] = ()
    rate_hz: float | None = None
    """The rate that the file states."""
    clock: Clock | None = None
    """The pace of its time column, if it has one."""

    def reject(self, rows: np.ndarray, cause: str, findings: Findings) -> None:
        """Record the rows of a mask as damaged."""
        if len(places := self.places[rows & self.intact]):
            more = f" and {len(places) - 1:,} more, up to {self.unit} {places[-1]}" if len(places) > 1 else ""
            findings.damaged(f"{self.unit} {places[0]}{more}", cause, count=len(places))
        self.intact[rows] = False

    def reject_unlabelled(self, options: Options, findings: Findings) -> None:
        if "user" in self.annotations:
            self.reject(self.annotations["user"] == "", "the user is missing", findings)
        if "label" in self.annotations and "" not in options.ignore_label:
            cause = "the label is missing (if such rows are meant, pass --ignore-label '')"
            self.reject(self.annotations["label"] == "", cause, findings)


@dataclass(frozen=True)
class _Plan:
    """What the options and the header say about the columns, before any row is read."""

    roles: dict[str, int]
    others: list[int]
    """The columns that no option has given a role or left out."""
    candidates: list[int]
    """The columns that are channels if `is_certain`, and otherwise may be."""
    is_certain: bool
    timers: list[int]
    """The columns that may turn out to be a time or a counter."""


def read_table(sheet: Sheet, options: Options, findings: Findings, features: bool = False) -> Table:
    """Read `sheet` with the options that name columns. A table of `features` has no other sensors in it."""
    findings.notes += sheet.metadata.notes
    plan = _plan(sheet, options, findings.file, features)
    numbers = sorted({*plan.candidates, *plan.timers})
    rows = sheet.rows(numbers, list(plan.roles.values()))
    values = dict(zip(numbers, np.ascontiguousarray(rows.values.T), strict=True))
    timers = [column for column in plan.timers if counters.counts(_present(values[column]))]
    channels = _channels(sheet, plan, values, timers, findings.file)

    times = [column for column in timers if _tells_time(sheet.names[column], _present(values[column]))]
    own_times = {channel: _time_of(channel, times) for channel in channels} if times else {}
    used = dict.fromkeys(own_times.values())
    clocks = {time: Clock.of(sheet.title(time), sheet.names[time], values[time]) for time in used}
    stated = {channel: sheet.metadata.rates_hz[channel] for channel in channels if channel in sheet.metadata.rates_hz}
    rate_hz = common_rate(sheet, stated, findings.file)
    if len(clocks) > 1 and not stated:
        paces = {channel: clocks[time] for channel, time in own_times.items()}
        common_rate(sheet, {at: pace.rate_hz() for at, pace in paces.items() if pace and pace.is_even}, findings.file)

    filled = np.column_stack([np.isfinite(values[channel]) | rows.torn for channel in channels])
    length = common_length(sheet, channels, filled, rows.places, findings)
    timers = [column for column in timers if np.isfinite(values[column][:length]).mean() > 0.9]
    checked = sorted({*channels, *timers})
    intact = np.logical_and.reduce([np.isfinite(values[column][:length]) for column in checked])
    sheet.report(~intact, rows.places, checked, findings)

    annotations = {role: one_spelling(rows.cells[:length, at]) for at, role in enumerate(plan.roles)}
    restarts = np.isin(np.arange(length), [round(row * length / sheet.length) for row in sheet.metadata.breaks])
    for column in timers if sheet.metadata.emg is None else ():  # a device writes one recording to a file
        counted = values[column][:length]
        restarts |= _restarts(sheet, column, counted, intact, annotations, rate_hz or options.rate_hz, findings)
    if left_out := [column for column in plan.others if column not in channels]:
        findings.notes.append(f"Not taken for channels: {some(map(sheet.title, left_out))}.")
    findings.channel_names = [canonical(name) for column in channels if (name := sheet.names[column])]
    signal = np.array([values[column][:length] for column in channels]).T
    units = _to_one_unit(signal, [unit_of(sheet, column) for column in channels])
    described = _described(sheet, channels, units, signal.T.compress(intact, axis=1).T, plan.is_certain)
    clock = next(iter(clocks.values()), None) or _written_clock(sheet, plan.others)
    return Table(signal, annotations, restarts, intact, rows.places[:length], sheet.unit, described, rate_hz, clock)


def one_spelling(cells: np.ndarray) -> np.ndarray:
    """Each cell's canonical spelling; a missing value is the empty string."""
    texts = list(map(str, cells.tolist()))
    spelt = {text: "" if canonical(text) == "nan" else canonical(text) for text in set(texts)}
    return np.array([spelt[text] for text in texts], object)


def _plan(sheet: Sheet, options: Options, file: str, features: bool) -> _Plan:
    chosen = {"label": options.label_column, "user": options.user_column}
    roles = {role: position(sheet, f"--{role}-column", name, file) for role, name in chosen.items() if name}
    for role, column in roles.items():
        if sheet.metadata.in_order and str(chosen[role]).startswith("-"):
            _check_not_counting(sheet, column, f"--{role}-column {chosen[role]}", file)
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{file}: --label-column and --user-column name the same column.")
    taken = {*roles.values(), *positions(sheet, "--ignore-column", options.ignore_column, file)}
    others = [column for column in range(len(sheet.names)) if column not in taken]
    named = {column: role_of(sheet.names[column]) for column in others}
    certain = sheet.metadata.emg
    if options.channel:
        certain = positions(sheet, "--channel", options.channel, file)
        if any("*" in item for item in options.channel):  # `*EMG*` also fits `EMG 1 Time Series`
            certain = [column for column in certain if named.get(column) != "time"]
    free = [column for column in others if column not in (certain or ())]
    roles |= {str(named[column]): column for column in free if named[column] in ("session", "rep")}
    if "session" not in roles and (dated := [column for column in free if _holds_days(sheet, column)]):
        roles["session"] = dated[0]
    unnamed = [column for column in free if sheet.numeric[column] and named[column] is None]
    timers = [column for column in free if sheet.numeric[column] and named[column] in ("time", "index")]
    timers += unnamed if sheet.metadata.emg is None else []
    if certain is None:
        return _Plan(roles, others, unnamed if features else by_name(sheet, unnamed), False, sorted(timers))
    channels = [column for column in certain if column not in taken]
    if words := [column for column in channels if not sheet.numeric[column]]:
        raise InputError(f"{file}: {sheet.title(words[0])} should be a channel, but holds no numbers.")
    return _Plan(roles, others, channels, True, sorted(timers))


def _check_not_counting(sheet: Sheet, column: int, option: str, file: str) -> None:
    """The arrays of a file have no order that people see, so the last may be its index."""
    cells = sheet.rows([], [column], _TIMED_ROWS).cells[:, 0]
    if len(set(cells)) == len(cells) > _DATED_ROWS:
        raise UnsuitableError(
            f"{file}: {option} is {sheet.title(column)}, which counts the samples. Give a name or a position from 1, "
            f"among {some(map(sheet.title, range(len(sheet.names))), 20)}."
        )


def _holds_days(sheet: Sheet, column: int) -> bool:
    """Whether a column holds dates without a time of day, such as 2024-05-01."""
    if sheet.numeric[column] or not re.search("date|day", sheet.names[column] or "", re.IGNORECASE):
        return False
    cells = [text for cell in sheet.rows([], [column], _DATED_ROWS).cells[:, 0] if (text := str(cell).strip())]
    return bool(cells) and all(map(_DATE.fullmatch, cells))


def _channels(sheet: Sheet, plan: _Plan, values: dict[int, np.ndarray], timers: list[int], file: str) -> list[int]:
    channels = plan.candidates
    if not plan.is_certain:
        channels = by_number(sheet, [at for at in channels if at not in timers and not _is_marker(values[at])])
    if channels and not all(np.isfinite(values[column]).any() for column in channels):
        empty = next(column for column in channels if not np.isfinite(values[column]).any())
        raise InputError(f"{file}: {sheet.title(empty)} holds no finite numbers.")
    if channels:
        return channels
    unused = [column for column in plan.others if sheet.numeric[column] and column not in timers]
    if unused and (plan.is_certain or not plan.candidates):
        listed = some(map(sheet.title, unused), 12)
        raise UnsuitableError(f"{file}: it does not show which of its columns are EMG ({listed}). {ASK}")
    raise InputError(f"{file}: no column of numbers is left to be a channel.")


def _present(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _is_marker(values: np.ndarray) -> bool:
    """Whether a column is mostly empty, and has at most two values."""
    present = _present(values)
    return len(present) < len(values) / 2 and len(np.unique(present)) <= 2


def _tells_time(name: str | None, values: np.ndarray) -> bool:
    """Whether a column that counts is time, rather than a number of samples or packets."""
    steps = np.diff(values)
    if role_of(name) == "time" or re.search("time", name or "", re.IGNORECASE):
        return bool(units_per_second(name) or values.min() > UNIX_TIME or np.median(steps[steps != 0]) != 1)
    if (values % 1 != 0).any():
        return bool((steps >= 0).mean() > 0.99)
    # Whole numbers that rise by more than 1 are milliseconds or microseconds. A counter with such steps wraps round.
    strides = np.median(steps) > 1 and (steps >= 0).mean() > 1 - _MOST_RESTARTS and values.max() > _LARGEST_COUNTER
    return role_of(name) is None and bool(strides or UNIX_TIME < values.min() < values[-1])


def _time_of(channel: int, times: list[int]) -> int:
    """Where each signal has a time column of its own, that is the nearest to its left."""
    return max((time for time in times if time < channel), default=times[0])


def _written_clock(sheet: Sheet, columns: list[int]) -> Clock | None:
    """The pace of a column of times such as 12:00:01.250."""
    for column in columns:
        if not sheet.numeric[column] and np.isfinite(seconds_of_day(sheet.rows([], [column], 5).cells[:, 0])).any():
            times = seconds_of_day(sheet.rows([], [column], _TIMED_ROWS).cells[:, 0])
            # Without the name of a time, one that seldom changes may say when each trial began.
            ticks = role_of(sheet.names[column]) == "time" or np.count_nonzero(np.diff(times)) > len(times) / 20
            if ticks and (clock := Clock.of(sheet.title(column), "seconds", times)):
                return clock
    return None


def _restarts(
    sheet: Sheet,
    column: int,
    values: np.ndarray,
    intact: np.ndarray,
    annotations: dict[str, np.ndarray],
    rate_hz: float | None,
    findings: Findings,
) -> np.ndarray:
    """A mask of the rows at which `column` starts again."""
    rows, starts = np.flatnonzero(intact), np.zeros(len(intact), bool)
    if not (np.diff(values[rows]) < 0).any():
        return starts
    breaks = np.zeros(len(rows) - 1, bool)
    for cells in annotations.values():
        breaks |= cells[rows[1:]] != cells[rows[:-1]]
    clock = Clock.of("", None, values[rows]) if (values[rows] % 1 != 0).any() else None
    is_time = role_of(sheet.names[column]) == "time" or bool(clock and rate_hz and clock.agrees_with(rate_hz))
    starts[rows[1:]] = counters.restarts(values[rows], breaks, is_time, rate_hz)
    findings.notes.append(
        f"A new recording starts wherever {sheet.title(column)} falls back. "
        "If it is a counter that wraps round, leave it out with --ignore-column."
        if starts.any()
        else f"No recording starts where {sheet.title(column)} falls back, since it behaves as a counter."
    )
    return starts


def _to_one_unit(signal: np.ndarray, units: list[str]) -> list[str]:
    """Convert every voltage in `signal` to the unit of the first, and return the channels' new units."""
    voltages = [at for at, unit in enumerate(units) if unit in VOLTS]
    for at in voltages:
        if units[at] != units[voltages[0]]:
            signal[:, at] *= VOLTS[units[at]] / VOLTS[units[voltages[0]]]
            units[at] = units[voltages[0]]
    return units


def _described(
    sheet: Sheet, channels: list[int], units: list[str], signal: np.ndarray, is_certain: bool
) -> list[Channel]:
    names = [sheet.names[column] for column in channels]
    certain: list[Verdict] = ["signal"] * len(channels)
    found = certain if is_certain else verdicts(names, signal)
    return [channel_of(column, names[at], units[at], found[at], signal[:, at]) for at, column in enumerate(channels)]
