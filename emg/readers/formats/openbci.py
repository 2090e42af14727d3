"""The text files of OpenBCI's GUI, for the Cyton, the Cyton with Daisy, the Ganglion and the synthetic board."""

import re

from emg.readers.tables.dialect import parse_number
from emg.readers.tables.sheet import Metadata
from emg.readers.tables.text_sheet import Text, TextSheet

_GANGLION_RATES_HZ = (200, 1600)
_HEADER_LINES = 30


def sheet(text: Text) -> TextSheet | None:
    """Comments that start with `%`, a row of names since version 5, then a counter and the channels in each row."""
    start = text.find(r"^\W*OpenBCI Raw E.G Data|^\W*Sample Index\W+EXG Channel", most=_HEADER_LINES)
    first = None if start is None else text.find(r'^(?![\s"]*%)', start)
    if first is None:
        return None
    comments = "\n".join(text.lines[:first])
    rate_hz, count = _stated(comments, "Sample Rate"), _stated(comments, "Number of channels")
    has_names = all(parse_number(cell) is None for cell in text.cells(first))
    found = (
        TextSheet.from_line(text, first + 1, text.cells(first)) if has_names else TextSheet.from_line(text, first, [])
    )
    emg = [at for at, name in enumerate(found.names) if re.match(r"E[XEM]G.?Channel", name or "", re.IGNORECASE)]
    if not has_names:
        channels = int(count or _channels_among(sum(found.numeric), rate_hz))
        emg = list(range(1, 1 + channels)) if channels < len(found.names) else []
        found.names[1 : 1 + len(emg)] = [f"EXG Channel {at - 1}" for at in emg]
    rates_hz = dict.fromkeys(range(len(found.names)), rate_hz) if rate_hz else {}
    return found.stating(Metadata(emg, rates_hz, units=dict.fromkeys(emg, "uV")))


def _stated(comments: str, key: str) -> float | None:
    found = re.search(rf"{key}\s*=\s*(\d+([.,]\d+)?)", comments, re.IGNORECASE)
    return parse_number(found[1]) if found else None


def _channels_among(numbers: int, rate_hz: float | None) -> int:
    """The channels of a file too old to state them. After them come three axes, with a time or not, or nothing."""
    counts = (4,) if rate_hz in _GANGLION_RATES_HZ else (8, 16)
    return next((count for count in counts if numbers - 1 - count in (0, 3, 4)), 0)
