"""Fitting a table's channels to those that a model was trained on, by the names and units that both state."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from emg.data.names import canonical, some
from emg.errors import InputError
from emg.readers.base import first_unit
from emg.readers.tables.columns import Table
from emg.readers.tables.headers import VOLTS, unit_in, without_unit

_log = logging.getLogger("emg-tune")


def are_named(names: Sequence[str]) -> bool:
    """Whether any of these channels had a name in its file."""
    return not all(re.fullmatch(r"column \d+", name) for name in names)


def with_channels(table: Table, kept: list[int]) -> Table:
    return replace(table, signal=table.signal[:, kept], channels=[table.channels[at] for at in kept])


def by_names(table: Table, wanted: Sequence[str]) -> Table | None:
    """`table` with just the `wanted` channels in their order, or None if the names do not say which those are.

    `ch1`, `ch2` also find `EMG 2`, `EMG 1`, where those are all.
    """
    names = [channel["name"] for channel in table.channels]
    if not (are_named(names) and are_named(wanted)):
        return None
    spellings: list[Callable[[str], object]] = [canonical, _bare]
    if len(names) == len(wanted) and _are_numbered(names) and _are_numbered(wanted):
        spellings.append(lambda name: tuple(map(int, re.findall(r"\d{1,9}", _bare(name)))))
    for spelling in spellings:
        own, needed = list(map(spelling, names)), list(map(spelling, wanted))
        if own == needed:
            return table
        if len(set(needed)) == len(needed) and all(own.count(name) == 1 for name in needed):
            return with_channels(table, [own.index(name) for name in needed])
    return None


def order_warning(table: Table, wanted: Sequence[str], file: str, picked: bool) -> str | None:
    """A warning, if channels are taken in their order although they are not named as `wanted`.

    Names that say more than a number, such as other muscles, are refused unless the user has `picked` the channels.
    """
    names = [channel["name"] for channel in table.channels]
    if not (are_named(names) and are_named(wanted)):
        return None
    difference = f"{file}: its channels are {some(names, 20)}, but the model's are {some(wanted, 20)}."
    if picked or _are_numbered(names) or _are_numbered(wanted):
        return f"{difference} They were matched by their order."
    columns = ",".join(str(channel["column"] + 1) for channel in table.channels)
    raise InputError(
        f"{difference} If they are the same electrodes, list the columns in the model's order, as in "
        f"--channel {columns}."
    )


def in_unit(table: Table, unit: str, file: str, features: bool) -> Table:
    """`table` in `unit`, if both are known. Ready-made `features` are not converted, as not all are proportional."""
    own = first_unit(table.channels)
    if not (own and unit) or own == unit or (own not in VOLTS and canonical(own) == canonical(unit)):
        return table
    if features or own not in VOLTS or unit not in VOLTS:
        raise InputError(f"{file}: its values are in {own}, but the model's are in {unit}. Export it in {unit}.")
    _log.warning("Note: %s: converted from %s to the model's %s.", file, own, unit)
    factors = [VOLTS[own] / VOLTS[unit] if channel["unit"] in (own, "") else 1 for channel in table.channels]
    return replace(table, signal=table.signal * factors)


def _bare(name: str) -> str:
    """One spelling for `FCR 1 (uV)` and `fcr_1_mV`."""
    name = re.sub(r"[_ ].V$", "", without_unit(name)) if unit_in(name) else name
    return re.sub(r"[\s_]+", "", canonical(name))


def _are_numbered(names: Sequence[str]) -> bool:
    """Whether the names differ only in a number, as `ch1` and `ch2` do."""
    patterns = {re.sub(r"\d+", "#", _bare(name)) for name in names}
    return len(patterns) == 1 and "#" in patterns.pop()
