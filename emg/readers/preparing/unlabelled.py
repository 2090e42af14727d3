"""Reading a recording without labels, which must fit a model or a data set that already exists."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import Findings, Options
from emg.readers.datasets.myo_armband import read_dat
from emg.readers.formats.opening import open_sheet
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.channels import ASK
from emg.readers.tables.columns import Table, read_table
from emg.readers.tables.matching import are_named, by_names, in_unit, order_warning, with_channels
from emg.readers.tables.rates import check_rate
from emg.readers.tables.sheet import Sheet, usable
from emg.readers.tables.sidecars import lone_file

_log = logging.getLogger("emg-tune")


def read_signal(
    path: Path,
    channels: int,
    ignored: Sequence[str] = (),
    *,
    rate_hz: float | None = None,
    picked: Sequence[str] = (),
    features: bool = False,
    variable: str | None = None,
    first_line: int | None = None,
    names: Sequence[str] = (),
    unit: str = "",
    scale: float = 1,
    warn: Callable[[str], None] = _log.warning,
) -> np.ndarray:
    """One file of any kind as (time, channels) float32. It is refused if it shows other channels or another rate.

    `ignored` and `picked` are the values of `--ignore-column` and `--channel`. Rows of `features` have no rate.
    Where the file states its own, the channels are put in the order of `names`, and converted to `unit`.
    The values are then multiplied by `scale`.
    """
    file = lone_file(path)
    findings = Findings(file.name)
    is_myo = file.suffix == ".dat" and not {0, 255}.isdisjoint(file.read())  # other .dat files are text
    sheet = (
        ArraySheet(list(read_dat(file).T))
        if is_myo
        else open_sheet(file, Options(variable=variable, first_line=first_line))
    )
    table = read_table(sheet, Options(ignore_column=tuple(ignored), channel=tuple(picked)), findings, features)
    if findings.problems:
        raise InputError("\n".join([*findings.problems, "Mend these rows, or cut the file at them."]))
    check_rate(table, file.name, None if features else rate_hz, "the model needs")
    named = by_names(table, names)
    if named is None and not picked and sheet.metadata.emg is None:
        table = without_spare_columns(table, channels)
        named = by_names(table, names)
    table = named or table
    if len(table.channels) != channels:
        own = some((channel["name"] for channel in table.channels), 20)
        raise InputError(
            f"{path}: holds {len(table.channels)} channels, but {channels} are needed. It has {own}. "
            + (f"The model's are {some(names, 20)}. " if are_named(names) else "")
            + (ASK if len(table.channels) > channels else "Record with the same electrodes.")
        )
    if named is None and (warning := order_warning(table, names, str(path), bool(picked))):
        warn(warning)
    signal = in_unit(table, unit, str(path), features).signal
    if not usable(signal).all():
        raise InputError(f"{path}: its values are too large once they are in {unit}. Check the unit that it states.")
    if scale != 1:
        signal = signal.astype(float) * scale
        if not usable(signal).all():
            raise InputError(f"{path}: its values are too large with --scale {scale:g}.")
    return signal.astype(np.float32)


def read_like(sheet: Sheet, options: Options, channels: int, file: str) -> tuple[Table, Findings]:
    """Read a table that may or may not have the columns of those for which `options` were given."""
    refusal, plain = None, None
    try:
        findings = Findings(file)
        plain = read_table(sheet, Options(rate_hz=options.rate_hz), findings), findings
    except InputError as error:
        refusal = error
    if options.channel or options.ignore_column:
        with suppress(InputError):
            findings = Findings(file)
            table = read_table(sheet, replace(options, label_column=None, user_column=None), findings)
            if len(table.channels) == channels and (plain is None or _columns(table) <= _columns(plain[0])):
                return table, findings
    if plain is None:
        raise refusal or InputError(file)
    return without_spare_columns(plain[0], channels), plain[1]


def without_spare_columns(table: Table, channels: int) -> Table:
    """`table` without its constant and two-valued columns, or a last one of labels, if that leaves `channels`.

    A column of labels never takes the place of a dead channel.
    """
    varying = [at for at, channel in enumerate(table.channels) if channel["verdict"] != "steady"]
    everything = list(range(len(table.channels)))
    for kept in (everything, _without_labels(table, varying), _without_labels(table, everything)):
        if len(kept) == channels:
            return with_channels(table, kept)
    return table


def _without_labels(table: Table, kept: list[int]) -> list[int]:
    """`kept` without the last, if that and not the first holds whole numbers that seldom change."""
    if len(kept) < 2 or table.channels[kept[-1]]["verdict"] not in ("doubtful", "steady"):
        return kept
    first, last = table.signal[table.intact][:, [kept[0], kept[-1]]].T
    is_steady = [np.count_nonzero(np.diff(column)) <= len(column) / 20 for column in (first, last)]
    return kept[:-1] if is_steady[1] and not is_steady[0] and (last % 1 == 0).all() else kept


def _columns(table: Table) -> set[int]:
    return {channel["column"] for channel in table.channels}
