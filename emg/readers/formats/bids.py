"""The sidecars of a BIDS-EMG recording: its rate, the type of each channel, and its events."""

import math

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import same_rate
from emg.readers.json_text import parse_object
from emg.readers.source import File
from emg.readers.tables.dialect import parse_number
from emg.readers.tables.records import read_records
from emg.readers.tables.sheet import Event, Sheet

_MISSING = ("n/a", "")
_LABEL_COLUMNS = ("trial_type", "value")
_EDF_LABEL_LENGTH = 16


def with_sidecars(sheet: Sheet, file: File) -> Sheet:
    """Complete what `sheet` states from the sidecars among the file's companions, the most specific of each kind."""
    sidecars = {other.name.rpartition("/")[2].rpartition("_")[2]: other for other in file.companions}
    if channels := sidecars.get("channels.tsv"):
        _read_channels(sheet, channels)
    if events := sidecars.get("events.tsv"):
        sheet.metadata.events = _events(events) or sheet.metadata.events
    for other in reversed(file.companions):
        stated = parse_object(other.text(), other.name).get("SamplingFrequency") if other.suffix == ".json" else None
        if isinstance(stated, int | float):
            rates = sorted(set(sheet.metadata.rates_hz.values()))
            if not any(same_rate(stated, rate) for rate in rates):
                found = some(f"{rate:.7g}" for rate in rates)
                raise InputError(f"{file.name}: sampled at {found} Hz, but {other.name} states {stated:.7g} Hz.")
            break
    return sheet


def _read_channels(sheet: Sheet, file: File) -> None:
    records = read_records(file.text(), file.name, ("name", "type"))
    rows = {row["name"][:_EDF_LABEL_LENGTH].strip(): row for row in records.values()}
    emg = [name for name, row in rows.items() if row["type"].upper() == "EMG"]
    if absent := [name for name in emg if name not in sheet.names]:
        raise InputError(f"{file.name}: it lists the channel '{absent[0]}', which the recording does not hold.")
    listed = {at: rows[name] for at, name in enumerate(sheet.names) if name in emg}
    units = {at: row["units"] for at, row in listed.items() if row.get("units", "") not in _MISSING}
    bad = [row["name"] for row in listed.values() if row.get("status", "").lower() == "bad"]
    sheet.metadata.emg = list(listed)
    sheet.metadata.units = units | {at: unit for at, unit in sheet.metadata.units.items() if unit}
    sheet.metadata.notes = [f"Marked as bad in some recordings, but kept: {some(bad)}."] if bad else []


def _events(file: File) -> dict[str, list[Event]]:
    """The events as each column labels them, with the usual label column first."""
    events: dict[str, list[Event]] = {name: [] for name in _LABEL_COLUMNS}
    for number, row in read_records(file.text(), file.name, ("onset", "duration")).items():
        times = row.pop("onset"), row.pop("duration")
        if times[0] in _MISSING:
            continue
        onset, duration = parse_number(times[0]), 0.0 if times[1] in _MISSING else parse_number(times[1])
        if onset is None or duration is None or not math.isfinite(onset + duration) or duration < 0:
            raise InputError(f"{file.name}: line {number}: '{times[0]}' and '{times[1]}' are no onset and duration.")
        for name, label in row.items():
            if label not in _MISSING:
                events.setdefault(name, []).append(Event(onset, duration, label))
    return {name: found for name, found in events.items() if found}
