"""Finding the columns that an option names."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

from emg.data.names import canonical, natural, some
from emg.errors import InputError
from emg.readers.tables.headers import says_channel, says_emg, without_unit
from emg.readers.tables.sheet import Sheet


def position(sheet: Sheet, flag: str, wanted: str, file: str) -> int:
    """The one column that `wanted` names: by its position from 1 or from -1, or by its name."""
    if re.fullmatch(r"-?[1-9]\d{0,8}", wanted) and abs(int(wanted)) <= len(sheet.names):
        return int(wanted) - 1 if int(wanted) > 0 else len(sheet.names) + int(wanted)
    found = _called(sheet, wanted)
    if len(found) == 1:
        return found[0]
    raise _refusal(sheet, flag, wanted, file, "names several columns" if found else "names no column")


def positions(sheet: Sheet, flag: str, wanted: Iterable[str], file: str) -> list[int]:
    """The columns that `wanted` names, in that order. An item may also be a list, a range or a name with `*`."""
    items = (part for item in wanted for part in ([item] if _called(sheet, item) else _parts(item)))
    return list(dict.fromkeys(column for item in items for column in _expanded(sheet, flag, item, file)))


def by_number(sheet: Sheet, columns: list[int]) -> list[int]:
    """`columns` with a plain table's channels as ch1, ch2, ch10, if their names differ only in a number."""
    names = {column: canonical(sheet.names[column] or "") for column in columns}
    numbered = [column for column in columns if says_emg(names[column]) or says_channel(names[column])] or columns
    if sheet.metadata.in_order or len({re.sub(r"\d+", "#", names[column]) for column in numbered}) != 1:
        return columns
    ordered = dict(zip(numbered, sorted(numbered, key=lambda column: natural(names[column])), strict=True))
    return [ordered.get(column, column) for column in columns]


def _parts(item: str) -> list[str]:
    return [part.strip() for part in item.split(",")] if "*" not in item else [item]


def _called(sheet: Sheet, wanted: str) -> list[int]:
    named = {column: name for column, name in enumerate(sheet.names) if name}
    exact = [column for column, name in named.items() if canonical(name) == canonical(wanted)]
    return exact or [column for column, name in named.items() if canonical(without_unit(name)) == canonical(wanted)]


def _expanded(sheet: Sheet, flag: str, wanted: str, file: str) -> list[int]:
    if ends := re.fullmatch(r"([1-9]\d{0,8})-([1-9]\d{0,8})", wanted):
        first, last = (position(sheet, flag, end, file) for end in ends.groups())
        direction = 1 if first <= last else -1
        return list(range(first, last + direction, direction))
    if "*" not in wanted:
        return [position(sheet, flag, wanted, file)]
    pattern = re.sub(r"[\[?]", r"[\g<0>]", canonical(wanted))  # brackets hold units here
    if found := [at for at, name in enumerate(sheet.names) if name and fnmatchcase(canonical(name), pattern)]:
        return by_number(sheet, found)
    raise _refusal(sheet, flag, wanted, file, "names no column")


def _refusal(sheet: Sheet, flag: str, wanted: str, file: str, cause: str) -> InputError:
    for name, misfit in sheet.metadata.misfits.items():
        if canonical(name) == canonical(wanted):
            return InputError(f"{file}: {flag} '{wanted}' {misfit}")
    names = [name for name in sheet.names if name]
    has = f"{len(sheet.names)} columns" + (f" ({some(names, 20)})" if names else " and no header")
    return InputError(f"{file}: {flag} '{wanted}' {cause}. It has {has}; positions count from 1.")
