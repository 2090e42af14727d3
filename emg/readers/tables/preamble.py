"""What the lines above a text table say about its columns: their names, units, devices and rate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from emg.data.names import some
from emg.readers.tables.clock import same_rate
from emg.readers.tables.dialect import parse_number, split_cells
from emg.readers.tables.headers import VOLTS, is_other_sensor, role_of, says_emg, spelt_unit, units_per_second, words
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.stated_rates import rate_in, stated_rates

# A key ends in a colon here if it has a colon or an equals sign. Without one, `labels` is a column's name.
_NAME_KEYS = r"(channel|signal|column) ?(titles?|names?|labels?):?|(channels|columns|titles|names|labels):"
_UNIT_KEYS = r"(channel |y )?units?( ?(names?|labels?))?:?"
_RATE_KEYS = r"(channel )?(sampl(e|ing) ?)?(rates?|frequenc(y|ies))( hz)?:?"
_MOST_LINES = 1000


def describe(sheet: Sheet, header: Mapping[int, str], separator: str | None, sure_only: bool) -> None:
    """Complete `sheet` from its `header`, whose lines are given by their number in the file."""
    lines = dict(list(header.items())[-_MOST_LINES:])
    rows = [_trimmed(split_cells(line.lstrip("#% "), separator)) for line in lines.values()]
    keyed = [_keyed(row) for row in rows]
    last = max((at for at, is_numeric in enumerate(sheet.numeric) if is_numeric), default=0)

    def stated(regex: str) -> dict[int, str]:
        """A value for each channel. Such a row leaves out the columns of time on the left."""
        fitting = (values for key, values in reversed(keyed) if re.fullmatch(regex, key) and values)
        return _ending_at(last, next(fitting, []))

    groups = _groups(rows, sheet.names)
    listed = _listed_channels(lines, separator)
    names = _ending_at(last, [name for name, _ in listed]) or stated(_NAME_KEYS)
    own_key = _keyed([sheet.names[0] or ""])[0]
    if own_key.endswith(":") or re.fullmatch(_NAME_KEYS, own_key):  # a row of keys and values was taken for names
        is_name = not (names or (sheet.names[0] or "").endswith(("=", ":")))  # as in `Sensor 1: EMG`
        sheet.names = sheet.names if is_name else [None] * len(sheet.names)
    if listed or len(names) > 1 or not any(sheet.names):
        sheet.names = [names.get(at) or name for at, name in enumerate(sheet.names)]

    ranges = {at: text.rpartition(" ")[2] for at, text in stated("range:?").items()}
    units = {at: unit for at, unit in ranges.items() if is_unit(unit)} | _row_of_units(rows, sheet)
    for more in (stated(_UNIT_KEYS), _ending_at(last, [unit for _, unit in listed])):
        units |= {at: unit for at, unit in more.items() if re.search(r"\w|%", unit) and unit != sheet.names[at]}
    rates_hz, notes = _rates(rows, sheet, stated(_RATE_KEYS), sure_only)
    sheet.metadata = replace(
        sheet.metadata,
        emg=_emg_among(groups, sheet, units),
        units=units,
        rates_hz=rates_hz,
        notes=[*sheet.metadata.notes, *notes],
    )
    repeated = {name for name in sheet.names if sheet.names.count(name) > 1} if groups else set()
    sheet.names = [
        f"{groups[at]}: {name}" if name in repeated and at in groups else name for at, name in enumerate(sheet.names)
    ]


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of voltage, of time or of another sensor, and nothing more."""
    is_time = text.isalpha() and units_per_second(text)
    return bool(spelt_unit(text) in VOLTS or is_time or is_other_sensor(None, text))


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at for at, cell in enumerate(row, 1) if cell), default=0)]


def _keyed(row: list[str]) -> tuple[str, list[str]]:
    """The words of a row's key, and its values: `Units: mV, mV` gives `units:` and two values."""
    key, *first = re.split(r"\s*[=:]\s*", row[0] if row else "", maxsplit=1)
    values = [*filter(None, first), *row[1:]]
    is_count = len(values) == 1 and parse_number(values[0]) is not None  # as in `Channels: 8`
    return words(key) + ":" * len(first), [] if is_count else values


def _ending_at(last: int, values: Sequence[str]) -> dict[int, str]:
    """`values` by their column. One value is a single channel's, and otherwise may be the whole table's."""
    first = last + 1 - len(values)
    return dict(enumerate(values, first)) if 0 <= first <= (1 if len(values) == 1 else 3) else {}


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
        is_wide = len(sheet.names) / 2 < len(row) <= len(sheet.names) and row != sheet.names[: len(row)]
        if (
            is_wide
            and sum(map(is_unit, units.values())) * 2 >= len(units)
            and not re.fullmatch(f".*:|{_UNIT_KEYS}", _keyed(row)[0])
        ):
            return {at: unit for at, unit in units.items() if is_unit(unit)}
    return {}


def _groups(rows: Sequence[list[str]], names: Sequence[str | None]) -> dict[int, str]:
    """Each column's device, where the row above the names has it over the first of its columns."""
    at = next((at for at, row in enumerate(rows) if at and row == list(names)), None)
    if at is None or rows[at - 1][:1] != [""]:
        return {}
    groups, current = {}, ""
    for column in range(len(names)):
        current = "".join(rows[at - 1][column : column + 1]) or current
        groups[column] = current
    return {column: group for column, group in groups.items() if group}


def _emg_among(groups: Mapping[int, str], sheet: Sheet, units: Mapping[int, str]) -> list[int] | None:
    """The voltages of the devices that are named as EMG, if there are other devices too."""
    own = [at for at, group in groups.items() if says_emg(group) or says_emg(sheet.names[at])]
    emg = [
        at
        for at in own
        if sheet.numeric[at] and spelt_unit(units.get(at, "")) in VOLTS and not is_other_sensor(sheet.names[at], "")
    ]
    return emg if emg and len(own) < len(groups) else None


def _rates(
    rows: Sequence[list[str]], sheet: Sheet, keyed: Mapping[int, str], sure_only: bool
) -> tuple[dict[int, float], list[str]]:
    """The rate of each column, and a note if the header does not settle it."""
    own = {at: rate_hz for at, text in keyed.items() if (rate_hz := rate_in(text) or parse_number(text))}
    for row in rows:
        found = {at: rate_hz for at, cell in enumerate(row) if (rate_hz := rate_in(cell))}
        if len(found) > 1 and len(found) == sum(map(bool, row)):
            own = found
    if len(own) > 1:
        return own, []
    rates = stated_rates(rows, sure_only)
    if not rates and any(words(name) == "frame" and role_of(name) for name in sheet.names):
        # Motion capture programs put the bare rate under a section's title.
        rates = [rate_hz for row in rows if len(row) == 1 and (rate_hz := parse_number(row[0])) and rate_hz > 0]
    if any(not same_rate(rate_hz, rates[0]) for rate_hz in rates):
        listed = some(f"{rate_hz:.7g}" for rate_hz in dict.fromkeys(rates))
        return {}, [f"The header gives several rates ({listed} Hz), so none of them was used."]
    return dict.fromkeys(range(len(sheet.names)), rates[0]) if rates else {}, []
