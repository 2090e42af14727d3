"""Settling a table's sampling rate between the file, its time column and what is asked for."""

from emg.readers.base import UnsuitableError, same_rate
from emg.readers.tables.columns import Table
from emg.readers.tables.sheet import Sheet


def check_rate(table: Table, file: str, wanted_hz: float | None, wanted_by: str) -> None:
    """Refuse a table whose header or time column shows another rate. `wanted_by` is, for one, `--rate is`."""
    clock, stated_hz = table.clock, table.rate_hz
    if stated_hz and wanted_hz and not same_rate(stated_hz, wanted_hz):
        raise UnsuitableError(f"{file}: it is sampled at {stated_hz:.7g} Hz, but {wanted_by} {wanted_hz:.7g} Hz.")
    if stated_hz:
        wanted_hz, wanted_by = stated_hz, "its header states"
    # Uneven times only show when samples arrived, which is no reason to doubt a header.
    if clock and wanted_hz and (clock.is_even or not stated_hz) and not clock.agrees_with(wanted_hz):
        raise UnsuitableError(
            f"{file}: {clock.title} shows {clock.rate_hz():.7g} Hz, but {wanted_by} {wanted_hz:.7g} Hz. "
            "If that column is not the samples' time, leave it out with --ignore-column."
        )


def own_rate(table: Table, sheet: Sheet, file: str) -> float:
    """The rate of a table for which the user gave none."""
    if rate_hz := table.rate_hz or sheet.metadata.usual_rate_hz:
        return rate_hz
    clock = table.clock
    if clock and clock.is_exact and len(clock.units_per_second) == 1:
        return clock.rate_hz()
    hint = f" Going by {clock.title}, it is about {clock.rate_hz():.4g} Hz." if clock else ""
    raise UnsuitableError(f"{file}: it does not state its sampling rate. Pass --rate HZ.{hint}")
