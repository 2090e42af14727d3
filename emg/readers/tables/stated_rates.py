"""The sampling rate in the lines above a table."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from emg.readers.tables.dialect import parse_number
from emg.readers.tables.headers import is_other_sensor, says_emg, units_per_second

_NUMBER = r"(?<![\w.,])(?P<number>\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_RATE = r"k?hz|k?(?:samples?|s) ?(?:/|per) ?s(?:ec(?:ond)?)?|sps"
_TIME = r"(?:[mµμu]|milli|micro)?s(?:ec(?:ond)?s?)?"
_CELL_START = r"(?:^|[\t,;])\W*(?:(?:emg|analog|data|acquisition|channel) )?"
_SURE_KEYS = r"sampl(?:e|ing) ?(?:rate|freq(?:uency)?)s?|samples per second|(?<![a-z])(?:fs|srate|sfreq)"
_RATE_KEYS = rf"(?P<sure>{_SURE_KEYS})|{_CELL_START}(?:rate|freq(?:uency|uencies)?)"
_INTERVAL_KEYS = rf"(?P<sure>sampl(?:e|ing) ?(?:interval|period|time))|{_CELL_START}(?:interval|delta ?[xt]|dt)"
_VALUE = r"""[ (\[]*(?P<before>{0})?[ )\]"'=:\t]*""" + _NUMBER + r"[ \t]*(?:(?P<after>{0})(?![a-z]))?"
_KEYED_RATE = re.compile(f"(?:{_RATE_KEYS}){_VALUE.format(_RATE)}")
_KEYED_INTERVAL = re.compile(f"(?:{_INTERVAL_KEYS}){_VALUE.format(_TIME)}")
_PER_SAMPLE = re.compile(rf"{_NUMBER} ?(?P<unit>{_TIME}) ?(?:/|per) ?sample")
_PER_SECOND = re.compile(rf"{_NUMBER} ?samples ?(?:/|per) ?s(ec(ond)?)?\b")
_LOWEST_HZ = 100  # under a key such as `frequency`, anything slower may be the mains, a camera or a stimulus
_LONGEST_LINE = 2000


def stated_rates(rows: Sequence[Sequence[str]], sure_only: bool) -> list[float]:
    """The rates that a header's rows of cells give for the table. One that is said to be the EMG's comes alone."""
    lines = ["\t".join(row)[:_LONGEST_LINE].replace("_", " ").lower() for row in rows]
    for keys, values in pairwise(rows):  # a row of keys, and one of their values
        if len(keys) > 1 and all(parse_number(key) is None for key in keys):
            pairs = zip(keys, values, strict=False)
            lines += [f"{key}\t{value}".replace("_", " ").lower() for key, value in pairs if re.match(r"\d", value)]
    found = [
        (context, rate_hz)
        for line in lines
        for context, rate_hz, is_sure in _rates_in(line)
        if 0 < rate_hz < math.inf
        and (is_sure or (rate_hz >= _LOWEST_HZ and not sure_only))
        and (says_emg(context) or not is_other_sensor(context, ""))
    ]
    return [rate for context, rate in found if says_emg(context)] or [rate for _, rate in found]


def rate_in(cell: str) -> float | None:
    """The rate in a text such as `2000 Hz` or `2 kHz`."""
    found = re.fullmatch(rf"{_NUMBER} ?(?P<unit>{_RATE})", cell.strip().lower())
    return _hz(found["number"], found["unit"]) if found else None


def _rates_in(line: str) -> Iterator[tuple[str, float, bool]]:
    """Each rate, with the words before its number, and whether they can mean nothing but a sampling rate."""

    def context(found: re.Match[str]) -> str:
        return re.split(r"\d", line[: found.start("number")])[-1]

    for found in _KEYED_RATE.finditer(line):
        yield context(found), _hz(found["number"], found["after"] or found["before"] or ""), bool(found["sure"])
    for found in _PER_SECOND.finditer(line):
        yield context(found), _hz(found["number"], ""), True
    for found in _PER_SAMPLE.finditer(line):
        yield context(found), _per_second(found["number"], found["unit"]), True
    for found in _KEYED_INTERVAL.finditer(line):
        unit = found["after"] or found["before"]
        # Without a unit, only a small fraction can be trusted to be in seconds.
        rate_hz = _per_second(found["number"], unit or "s")
        yield context(found), rate_hz, bool(found["sure"] and unit and rate_hz > 1)


def _hz(number: str, unit: str) -> float:
    if unit.startswith("k"):
        return 1000 * (parse_number(number) or 0)
    is_grouped = re.fullmatch(r"[1-9][.,]\d{3}|[1-9]\d,\d{3}|[1-9]\d?,\d{3}\.\d+", number)  # nothing runs at 2.000 Hz
    return parse_number(re.sub("[.,]", "", number, count=1) if is_grouped else number) or 0


def _per_second(number: str, unit: str) -> float:
    interval = parse_number(number)
    return round((units_per_second(unit) or 1) / interval, 3) if interval else 0
