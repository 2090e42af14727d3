"""The text files of PLUX's OpenSignals, of one device or several: the EMG sensors, or else the `RAW` or `CUSTOM`."""

from pydantic import BaseModel, Field, ValidationError

from emg.errors import InputError
from emg.readers.json_text import parse_object
from emg.readers.tables.dialect import split_cells
from emg.readers.tables.sheet import Metadata
from emg.readers.tables.text_sheet import Text, TextSheet

_HEADER_LINES = 10
_UNSPECIFIED = ("RAW", "CUSTOM")


class _Device(BaseModel):
    """One device's entry in the header. Its last columns are its analogue channels, one for each label."""

    column: list[str]
    label: list[str]
    sensor: list[str] = []
    rate_hz: float = Field(alias="sampling rate", gt=0, allow_inf_nan=False)
    position: int = 0
    converted: bool = Field(False, alias="convertedValues")


def sheet(text: Text) -> TextSheet | None:
    """A comment of JSON that describes each device, then the devices' columns side by side."""
    start = text.find(r"^\W*OpenSignals Text File Format", most=_HEADER_LINES)
    if start is None:
        return None
    described, end = text.find(r"^\W*\{", start), text.find(r"^\W*EndOfHeader", start)
    if described is None or end is None:
        raise InputError(f"{text.name}: its OpenSignals header is incomplete.")
    names: list[str] = []
    rates_hz: dict[int, float] = {}
    sensors, units = {}, {}
    for number, device in enumerate(devices := _devices(text, described), 1):
        first = len(names) + len(device.column) - len(device.label)
        own = [*device.column[: len(device.column) - len(device.label)], *device.label]
        rates_hz |= dict.fromkeys(range(len(names), len(names) + len(own)), device.rate_hz)
        names += own if len(devices) == 1 else [f"{name} of device {number}" for name in own]
        for at, sensor in zip(range(first, len(names)), device.sensor or ["RAW"] * len(own), strict=False):
            sensors[at] = sensor.upper()
            units[at] = "mV" if device.converted and "EMG" in sensors[at] else ""
    found = TextSheet.from_line(text, end + 1, names)
    if found.names[: len(names)] != names:
        raise InputError(f"{text.name}: the header names {len(names)} columns, but the rows hold {len(found.names)}.")
    emg = [at for at, sensor in sensors.items() if "EMG" in sensor]
    unspecified = [at for at, sensor in sensors.items() if sensor.startswith(_UNSPECIFIED)]
    notes = [] if emg else ["The files mark no sensor as EMG, so channels of no stated kind were taken."]
    return found.stating(Metadata(emg or unspecified, rates_hz, units=units, notes=notes))


def _devices(text: Text, line: int) -> list[_Device]:
    comment = text.lines[line]
    if '""' in comment.partition(":")[0]:  # a spreadsheet saved it again, in quoted cells
        comment = ",".join(split_cells(comment, text.separator))
    header = parse_object(comment[comment.find("{") : comment.rfind("}") + 1], text.name)
    try:
        return sorted(map(_Device.model_validate, header.values()), key=lambda device: device.position)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise InputError(f"{text.name}: line {text.places[line]}: '{key}' in the header: {fault['msg']}.") from None
