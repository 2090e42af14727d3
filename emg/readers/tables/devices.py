"""Which columns are EMG, where a row above their names says which device each belongs to."""

from collections.abc import Iterable, Mapping, Sequence

from emg.readers.tables.headers import VOLTS, is_frame, is_other_sensor, role_of, says_emg, spelt_unit
from emg.readers.tables.sheet import Sheet

Devices = dict[int, str]
"""Each column's device."""


def read_devices(sheet: Sheet, header: Sequence[list[str]]) -> None:
    """Mark the EMG in `sheet`, whose names and units are known, and tell repeated names apart by their devices."""
    at = next((at for at, row in enumerate(header) if at and row == sheet.names), None)
    labels = header[at - 1] if at else []
    if not any(map(is_frame, sheet.names)) or (is_frame(sheet.names[0]) and labels[:1] == [""]):
        readings = [_spread(labels, range(len(sheet.names)))] if labels[:1] == [""] else []
    else:
        readings = _rearranged(sheet, labels)
        if len(set(labels) - {""}) < 2 or not any(map(says_emg, labels)):
            return
        if len({str(_emg_among(devices, sheet)) for devices in readings}) != 1:
            sheet.metadata.emg = []  # so the user is asked
            return
    if readings and (devices := readings[0]):
        sheet.metadata.emg = _emg_among(devices, sheet)
        sheet.names = [
            f"{devices[at]}: {name}" if sheet.names.count(name) > 1 and at in devices else name
            for at, name in enumerate(sheet.names)
        ]


def _spread(labels: Sequence[str], columns: Iterable[int]) -> Devices:
    """Each label holds for its own column and for those that follow it among `columns`."""
    devices, current = {}, ""
    for column in columns:
        if current := "".join(labels[column : column + 1]) or current:
            devices[column] = current
    return dict(sorted(devices.items()))


def _rearranged(sheet: Sheet, labels: Sequence[str]) -> list[Devices]:
    """What the labels can mean in a motion capture table whose frame numbers no longer come first.

    A label may then be over the first or the last of its columns. Each signal has a device, and each device one unit.
    """
    signals = [at for at, name in enumerate(sheet.names) if sheet.numeric[at] and not role_of(name)]
    if any(label and at not in signals for at, label in enumerate(labels)):
        return []
    return [
        devices
        for devices in (_spread(labels, signals), _spread(labels, reversed(signals)))
        if len(devices) == len(signals)
        and len({(device, sheet.metadata.units.get(at)) for at, device in devices.items()}) == len({*devices.values()})
    ]


def _emg_among(devices: Mapping[int, str], sheet: Sheet) -> list[int] | None:
    """The voltages of the devices that are named as EMG, if there are other devices too."""
    units = sheet.metadata.units
    own = [at for at, device in devices.items() if says_emg(device) or says_emg(sheet.names[at])]
    emg = [
        at
        for at in own
        if sheet.numeric[at]
        and (spelt_unit(units.get(at, "")) in VOLTS if units else not is_other_sensor(devices[at], ""))
        and not is_other_sensor(sheet.names[at], "")
    ]
    return emg if emg and len(own) < len(devices) else None
