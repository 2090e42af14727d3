"""The CSV exports of Delsys EMGworks and Trigno Discover. Each signal has its own rate, so slower ones end early."""

import re
from dataclasses import replace

import numpy as np

from emg.errors import InputError
from emg.readers.tables.clock import Clock
from emg.readers.tables.dialect import parse_number
from emg.readers.tables.headers import role_of, says_processed, unit_in
from emg.readers.tables.sheet import Metadata, Rows
from emg.readers.tables.text_sheet import Text, TextSheet

_FRAME_S = 0.0135  # a Trigno sensor sends a whole number of samples in each frame
_TRIGNO_RATES_HZ = [round(samples / _FRAME_S, 3) for samples in range(1, 121)]
_TIMED_ROWS = 5000
_TITLE_LINES = 12


class _PaddedSheet(TextSheet):
    """A table in which a signal that has ended may go on as zeros, in its time column too."""

    def rows(self, numbers: list[int], texts: list[int], most: int | None = None) -> Rows:
        owners = {column: time for column, time in _time_columns(self).items() if column in numbers}
        wider = sorted({*numbers, *owners.values()})
        rows = super().rows(wider, texts, most)
        ends = {time: len(np.trim_zeros(rows.values[:, wider.index(time)], "b")) for time in set(owners.values())}
        for column, time in owners.items():
            rows.values[ends[time] :, wider.index(column)] = np.nan
        return replace(rows, values=rows.values[:, [wider.index(column) for column in numbers]])


def emgworks_sheet(text: Text) -> TextSheet | None:
    """Perhaps a `Label:` line for each signal, then a header in which `X[s]` is the time of the signals after it."""
    header = text.find(r'^[\s"]*X ?\[s\]')
    if header is None:
        return None
    names = text.cells(header)
    found = _PaddedSheet.from_line(text, header + 1, names, ragged=True)
    labels = (re.search(r"Label: *(.*?) +Sampling freq.*?Unit: *(\w+)", line) for line in text.lines[:header])
    stated = {label[1]: label[2] for label in labels if label}
    units = {at: stated.get(name) or unit_in(name) for at, name in enumerate(names)}
    emg = _emg_columns(names)
    units |= {at: "V" for at in emg or () if not units[at]}
    return found.stating(Metadata(emg, _measured_rates(found), units=units))


def discover_sheet(text: Text) -> TextSheet | None:
    """A title, then rows of sensors, their modes, their signals and the rates. Markers may stand to the right."""
    title = text.find(r"^\W*Application\W+Trigno Discover", most=_TITLE_LINES)
    if title is None:
        return None
    header = text.find(r"\((m?V|G|deg/s)\)|Time Series", title + 1, _TITLE_LINES)
    if header is None:
        raise InputError(f"{text.name}: its Trigno Discover header names no signals.")
    modes = text.find("sensor mode", title, header - title)
    sensors = dict(enumerate(text.cells((header if modes is None else modes) - 1)))
    names, sensor = [], ""
    for at, signal in enumerate(text.cells(header)):
        if not signal:
            break
        sensor = sensors.get(at) or sensor
        names.append(f"{sensor}: {signal}")
    first = header + 1
    rates_hz: dict[int, float] = {}
    while any(re.search(r"\d\s*(hz|s)$", cell.lower()) for cell in text.cells(first)[: len(names)]):
        stated = {at: parse_number(cell[:-2]) for at, cell in enumerate(text.cells(first)) if cell[-2:].lower() == "hz"}
        rates_hz |= {at: rate_hz for at, rate_hz in stated.items() if rate_hz and rate_hz > 0}
        first += 1
    found = _PaddedSheet.from_line(text, first, names, ragged=True)
    return found.stating(Metadata(_emg_columns(names) or [], rates_hz or _measured_rates(found)))


def _emg_columns(names: list[str]) -> list[int] | None:
    """Users name the sensors, so only what follows the colon says what a signal is."""
    signals = {at: name.rpartition(": ")[2] for at, name in enumerate(names) if role_of(name) != "time"}
    emg = [at for at, signal in signals.items() if re.match(r"EMG(?![A-Z])", signal.upper())]
    return [at for at in emg if not says_processed(signals[at])] or emg or None


def _time_columns(sheet: TextSheet) -> dict[int, int]:
    """For each column, the time column at or before it."""
    owners, time = {}, None
    for at, name in enumerate(sheet.names):
        time = at if role_of(name) == "time" else time
        if time is not None:
            owners[at] = time
    return owners


def _measured_rates(sheet: TextSheet) -> dict[int, float]:
    owners = _time_columns(sheet)
    times = sorted(set(owners.values()))
    values = sheet.rows(times, [], _TIMED_ROWS).values
    clocks = {time: Clock.of("", "seconds", values[:, at]) for at, time in enumerate(times)}
    return {column: clock.rate_hz(_TRIGNO_RATES_HZ) for column, time in owners.items() if (clock := clocks[time])}
