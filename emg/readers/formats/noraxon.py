"""The CSV and text exports of Noraxon's myoRESEARCH (MR3 and MR4), as a single file: the columns in µV."""

from emg.readers.tables.dialect import parse_number
from emg.readers.tables.headers import VOLTS, is_other_sensor, unit_in
from emg.readers.tables.sheet import Metadata
from emg.readers.tables.text_sheet import Text, TextSheet

_TITLE_LINES = 12


def sheet(text: Text) -> TextSheet | None:
    """A title that states the frequency, then a header that starts with the time. Names mostly end in a unit."""
    keys = text.find(r"^\W*type\W.*begin_time.*frequency", most=_TITLE_LINES)
    if keys is not None:  # one row of keys, and one of their values
        title = dict(zip(map(str.lower, text.cells(keys)), text.cells(keys + 1), strict=False))
        header = text.find(r"^\W*time\W", keys + 2, _TITLE_LINES)
    else:  # in older versions, a key and its value on each line
        header = text.find(r"^\W*Time,s\W", most=_TITLE_LINES)
        title = {cells[0].lower(): cells[1] for line in range(header or 0) if len(cells := text.cells(line)) > 1}
    rate_hz = parse_number(title.get("frequency", ""))
    if header is None or not rate_hz:
        return None
    names = text.cells(header)
    if title.get("type") == "signal" and names[1:2] == ["value"]:  # a file of one signal, which the title names
        names[1] = f"{title.get('name') or 'value'} ({title.get('units', '')})"
    found = TextSheet.from_line(text, header + 1, names)
    units = {at: unit_in(name) for at, name in enumerate(found.names) if found.numeric[at]}
    voltages = [at for at, unit in units.items() if unit in VOLTS and not is_other_sensor(found.names[at], unit)]
    emg = [at for at in voltages if units[at] == "µV"]  # the analogue inputs are in V or mV
    return found.stating(Metadata(emg or None, dict.fromkeys(range(len(found.names)), rate_hz)))
