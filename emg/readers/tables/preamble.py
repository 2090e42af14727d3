"""What the lines above a text table say about its columns: their names, units, devices and rate."""

import re
from collections.abc import Mapping, Sequence
from itertools import dropwhile, takewhile
from operator import not_

import numpy as np

from emg.data.names import natural, some
from emg.readers.base import same_rate
from emg.readers.tables.counters import counts
from emg.readers.tables.devices import read_devices
from emg.readers.tables.dialect import header_cells, is_row_of_units, is_unit, parse_number, split_cells, unit_of_range
from emg.readers.tables.headers import VOLTS, is_frame, role_of, says_channel, spelt_unit, words
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.stated_rates import rate_in, stated_rates

# A key ends in a colon here if it has a colon or an equals sign. Without one, `labels` is a column's name.
_NAME_KEYS = r"(channel|signal|column) ?(titles?|names?|labels?):?|(channels|columns|titles|names|labels):"
_UNIT_KEYS = r"(channel |y )?units?( ?(names?|labels?))?:?"
_RATE_KEYS = r"(channel )?(sampl(e|ing) ?)?(rates?|frequenc(y|ies)|fs|hz)( hz)?:?"
_MOVED_KEY = r".*[=:]|channel[ _]?(titles|names|labels)|y[ _]unit[ _]label"
_MOST_LINES = 1000
_MOST_TIMERS = 3
_JUDGED_ROWS = 200


def describe(sheet: Sheet, header: Mapping[int, str], separator: str | None, sure_only: bool) -> None:
    """Complete `sheet` from its `header`, whose lines are given by their number in the file."""
    lines = dict(list(header.items())[-_MOST_LINES:])
    rows = [header_cells(line, separator, "#% ") for line in lines.values()]
    key_first = [_key_first(row, sheet) for row in rows]
    keyed = [(*_keyed(turned), turned != row) for row, turned in zip(rows, key_first, strict=True)]
    signals = _signal_columns(sheet)

    def stated(regex: str) -> dict[int, str]:
        """A value for each channel. Such a row leaves out the columns of time on the left."""
        fitting = ((values, moved) for key, values, moved in reversed(keyed) if re.fullmatch(regex, key) and values)
        values, is_moved = next(fitting, ([], False))
        return _in_order(sheet, values) if is_moved else _by_column(sheet, signals, values)

    pairs = _listed_channels(lines, separator)
    columns = list(_by_column(sheet, signals, [name for name, _ in pairs]))
    if not all(sheet.numeric[at] for at in columns):  # an empty column between the channels is none of them
        columns = list(_in_order(sheet, [name for name, _ in pairs]))
    if all(says_channel(sheet.names[at]) for at in columns):  # the list runs CH1, CH2 and so on
        columns.sort(key=lambda at: natural(sheet.names[at] or ""))
    listed = dict(zip(columns, pairs, strict=False))
    names = {at: name for at, (name, _) in listed.items()} or stated(_NAME_KEYS)
    own_key = _keyed([sheet.names[0] or ""])[0]
    if any(moved and row == sheet.names for row, (_, _, moved) in zip(rows, keyed, strict=True)) and names:
        sheet.names = [None] * len(sheet.names)
    elif own_key.endswith(":") or re.fullmatch(_NAME_KEYS, own_key):  # a row of keys and values was taken for names
        keys = [name for name in sheet.names if name and name.endswith(("=", ":"))]
        is_name = not (names or keys == sheet.names[:1])  # as `Sensor 1: EMG` is, and `Time:` beside `Biceps:`
        sheet.names = sheet.names if is_name else [None] * len(sheet.names)
    if listed or len(names) > 1 or not any(sheet.names):
        sheet.names = [names.get(at) or name for at, name in enumerate(sheet.names)]

    ranges = {at: text.rpartition(" ")[2] for at, text in stated("range:?").items()}
    units = {at: unit for at, unit in ranges.items() if is_unit(unit)} | _row_of_units(rows, sheet)
    for more in (stated(_UNIT_KEYS), {at: unit for at, (_, unit) in listed.items()}):
        units |= {
            at: unit for at, unit in more.items() if re.search(r"\w|%", unit) and [unit] != sheet.names[at : at + 1]
        }
    sheet.metadata.units = units or _unkeyed_ranges(dict(zip(lines, rows, strict=True)), sheet)
    phrases = key_first if separator else [[" ".join(row)] for row in key_first]
    sheet.metadata.rates_hz = _rates(phrases, sheet, stated(_RATE_KEYS), sure_only)
    read_devices(sheet, rows)


def _key_first(row: list[str], sheet: Sheet) -> list[str]:
    """`row` with its key in front, if that has been moved along with the column of times under it."""
    keys = [at for at, cell in enumerate(row) if re.fullmatch(_MOVED_KEY, cell, re.IGNORECASE)]
    if len(keys) != 1 or not (at := keys[0]) or not (at == len(row) - 1 or at in _counting(sheet, [at])):
        return row
    return [row[at], *dropwhile(not_, row[:at] + row[at + 1 :])]


def _keyed(row: list[str]) -> tuple[str, list[str]]:
    """The words of a row's key, and its values: `Units: mV, mV` gives `units:` and two values."""
    key, *first = re.split(r"\s*[=:]\s*", row[0] if row else "", maxsplit=1)
    values = [*filter(None, first), *row[1:]]
    is_count = len(values) == 1 and parse_number(values[0]) is not None  # as in `Channels: 8`
    return words(key) + ":" * len(first), [] if is_count else values


def _signal_columns(sheet: Sheet) -> range:
    """The columns from the first that is no date, time or counter to the last that holds numbers."""
    numeric = [at for at, is_numeric in enumerate(sheet.numeric) if is_numeric]
    timers = _counting(sheet, numeric[:_MOST_TIMERS])
    signals = [at for at in numeric if at not in timers and role_of(sheet.names[at]) != "time"] or numeric or [0]
    return range(signals[0], signals[-1] + 1)


def _counting(sheet: Sheet, columns: Sequence[int]) -> list[int]:
    """Those of `columns` that move like a time or a counter."""
    numeric = [at for at in columns if at < len(sheet.numeric) and sheet.numeric[at]]
    if not numeric:
        return []
    values = sheet.rows(numeric, [], _JUDGED_ROWS).values.T
    return [at for at, column in zip(numeric, values, strict=True) if counts(column[np.isfinite(column)])]


def _in_order(sheet: Sheet, values: Sequence[str]) -> dict[int, str]:
    """`values` by their column, if there is one for each signal. The times may be anywhere between them."""
    signals = [at for at, is_numeric in enumerate(sheet.numeric) if is_numeric]
    if len(signals) > len(values):
        signals = sorted({*signals} - {*_counting(sheet, signals)})
    return dict(zip(signals, values, strict=True)) if len(signals) == len(values) else {}


def _by_column(sheet: Sheet, signals: range, values: Sequence[str]) -> dict[int, str]:
    """`values` by their column. They may include the times on the left, and one column more or less on the right."""
    timers = sum(1 for _ in takewhile(lambda value: role_of(value) in ("time", "index", "packet"), values))
    first = signals.start - min(timers, signals.start)
    unnamed = signals.stop - first - len(values)
    fits = -1 <= unnamed <= (len(values) > 1) and first + len(values) <= len(sheet.names)
    return dict(enumerate(values, first)) if fits else {}


def _listed_channels(lines: Mapping[int, str], separator: str | None) -> list[tuple[str, str]]:
    """The names and units on the lines after one such as `3 channels`, each on a line of its own."""
    texts = {place: " ".join(filter(None, split_cells(line, separator))) for place, line in lines.items()}
    for place, text in texts.items():
        if found := re.fullmatch(r"(\d{1,4}) channels?", text, re.IGNORECASE):
            count, after = int(found[1]), [text for other, text in texts.items() if other > place]
            if len(after) < 2 * count or not all(len(unit) < 12 for unit in after[1 : 2 * count : 2]):
                after = [texts.get(place + 1 + offset, "") for offset in range(2 * count)]  # a unit may be blank
            pairs = list(zip(after[::2], after[1 : 2 * count : 2], strict=False))
            return pairs if all(name for name, _ in pairs) and any(is_unit(unit) for _, unit in pairs) else []
    return []


def _row_of_units(rows: Sequence[list[str]], sheet: Sheet) -> dict[int, str]:
    for row in reversed(rows):
        units = {at: cell.strip("()[] ") for at, cell in enumerate(row) if cell}
        is_wide = (
            sum(not role_of(name) for name in sheet.names) / 2 < len(row) <= len(sheet.names)
            and row != sheet.names[: len(row)]
        )
        if is_wide and is_row_of_units(row) and not re.fullmatch(f".*:|{_UNIT_KEYS}", _keyed(row)[0]):
            return {at: unit for at, unit in units.items() if is_unit(unit)}
    return {}


def _unkeyed_ranges(rows: dict[int, list[str]], sheet: Sheet) -> dict[int, str]:
    """The units in a row that has a range for each channel, under an unknown key or none. `sheet` gets a note."""
    for place, row in reversed(rows.items()):
        units = [unit for cell in row if (unit := unit_of_range(cell))]
        is_ranges = len(units) >= max(2, sum(map(bool, row)) - 1) and any(spelt_unit(unit) in VOLTS for unit in units)
        if is_ranges and (found := _in_order(sheet, units)):
            sheet.metadata.notes.append(f"Line {place} was taken for the channels' ranges, which give their units.")
            return found
    return {}


def _rates(rows: Sequence[list[str]], sheet: Sheet, keyed: Mapping[int, str], sure_only: bool) -> dict[int, float]:
    """The rate of each column. `sheet` gets a note if the header does not settle it."""
    own = {at: rate_hz for at, text in keyed.items() if (rate_hz := rate_in(text) or parse_number(text))}
    for row in rows:
        found = {at: rate_hz for at, cell in enumerate(row) if (rate_hz := rate_in(cell))}
        if len(found) > 1 and len(found) == sum(map(bool, row)):
            own = found
    if len(own) > 1:
        return own
    rates = stated_rates(rows, sure_only)
    if not rates and any(map(is_frame, sheet.names)):
        # Motion capture programs put the bare rate under a section's title.
        alone = (parse_number(row[-1]) for row in rows if sum(map(bool, row)) == 1)
        rates = [rate_hz for rate_hz in alone if rate_hz and rate_hz > 0][-1:]
    if any(not same_rate(rate_hz, rates[0]) for rate_hz in rates):
        listed = some(f"{rate_hz:.7g}" for rate_hz in dict.fromkeys(rates))
        sheet.metadata.notes.append(f"The header gives several rates ({listed} Hz), so none of them was used.")
        return {}
    return dict.fromkeys(range(len(sheet.names)), rates[0]) if rates else {}
