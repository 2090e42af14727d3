"""What lies beside the signal in a MATLAB, HDF5 or NumPy file: names, units, the rate, labels and times."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from emg.readers.formats.variables import folder_of, name_of, variable_of
from emg.readers.tables.array_sheet import is_numeric
from emg.readers.tables.dialect import parse_number
from emg.readers.tables.headers import is_other_sensor, says_emg, units_per_second, words
from emg.readers.tables.stated_rates import rate_in

Fact = TypeVar("Fact")

# These are matched with the words of a name, joined without spaces.
CHANNEL_NAMES = r"(emg)?((channel|chan|ch|signal|muscle|electrode)s?(names?|labels?|titles?)|channels|columns|muscles)"
ANY_NAMES = r"(labels?|titles?|names?|descriptions?)(block)?"
_UNITS = r"(emg|channel|chan|ch|signal)?units?(names?|block)?"
_RATE = r"(emg)?(fs|sf|sr|srate|sfreq|fsamp(le)?|rate|freq(uency)?|samp(le|ling)?(rate|freq|frequency))(emg)?(hz)?"
_INTERVAL = r"(emg)?(isi|dt|interval|samp(le|ling)?(interval|period))(s|sec|ms)?"
_LOWEST_HZ = 100  # a longer interval may be that between trials or stimuli


class NearbyValues:
    """The values round one array of signal, the nearest first."""

    def __init__(self, path: str, values: Mapping[str, object]) -> None:
        self.values = values
        own = set(_folders(path))

        def distance(other: str) -> tuple[int, int]:
            shared = len(own.intersection(_folders(folder_of(other)))) - 1
            return other.count("/") - shared, -shared

        self._distances = {other: distance(other) for other in values}

    def nearest(self, regex: str, read: Callable[[object], Fact | None]) -> Fact | None:
        """What `read` makes of the nearest value whose name fits; None if values that are as near disagree."""
        found: dict[tuple[object, ...], list[Fact]] = defaultdict(list)
        for other, value in self.values.items():
            if re.fullmatch(regex, _joined(other)) and (fact := read(value)) is not None:
                found[self._distances[other], not says_emg(name_of(other))].append(fact)
        facts = found[min(found)] if found else []
        return facts[0] if facts and all(np.array_equal(fact, facts[0]) for fact in facts) else None  # type: ignore[arg-type]

    def number(self, regex: str) -> float | None:
        return self.nearest(regex, lambda value: float(value) if isinstance(value, int | float) else None)

    def numbers(self, regex: str) -> np.ndarray | None:
        return self.nearest(regex, lambda value: array if is_numeric(array := np.atleast_1d(value)) else None)  # type: ignore[call-overload]

    def texts(self, regex: str, count: int | None = None) -> list[str] | None:
        """A list of texts, of the length `count` if that is given."""
        return self.nearest(
            regex, lambda value: found if (found := _texts(value)) and count in (None, len(found)) else None
        )

    def names(self, width: int, sure_only: bool = False) -> list[str] | None:
        """The channels' names. Unless `sure_only`, they may be called just `labels` or `names`."""
        return self.texts(CHANNEL_NAMES, width) or (None if sure_only else self.texts(ANY_NAMES, width))

    def units(self, width: int) -> list[str]:
        return self.texts(_UNITS, width) or (self.texts(_UNITS, 1) or []) * width

    def rates_hz(self) -> np.ndarray | None:
        """The rate, or one for each channel or block."""
        if (rates := self.nearest(_RATE, _rates)) is not None:
            return rates
        for other in sorted(self.values, key=self._distances.__getitem__):
            interval = self.values[other]
            if re.fullmatch(_INTERVAL, _joined(other)) and isinstance(interval, int | float) and interval > 0:
                unit = self.texts(f"{_joined(other)}units?", 1) or [name_of(other)]
                if (rate_hz := (units_per_second(unit[0]) or 1) / interval) >= _LOWEST_HZ:
                    return np.array([round(rate_hz, 3)])
        return None


def surroundings(found: Mapping[str, object], paths: Sequence[str]) -> Iterator[NearbyValues]:
    """For each of `paths`, the values that belong to neither another of them nor another sensor."""
    chosen, own = set(paths), {folder for path in paths for folder in _folders(path)}
    shared = set.intersection(*(set(_folders(path)) for path in paths))
    longest = max(np.size(found[path]) for path in paths)  # type: ignore[arg-type]
    other_signals = {
        folder
        for path, value in found.items()
        if isinstance(value, np.ndarray) and value.ndim > 1 and is_numeric(value) and value.size > longest / 50
        for folder in (path, folder_of(path))
    } - own
    common, owned, in_cells = {}, defaultdict(dict), defaultdict(dict)  # type: ignore[var-annotated]
    for other, value in found.items():
        folders = _folders(folder_of(other))
        strange = [folder for folder in folders if folder not in own]
        if other in chosen or any(each in other_signals or is_other_sensor(name_of(each), "") for each in strange):
            continue
        if owner := next((folder for folder in reversed(folders) if folder in own and folder not in shared), None):
            owned[owner][other] = value
        elif cells := _cells(other):  # as `time/#2` belongs to `emg/#2`
            in_cells[cells][other] = value
        else:
            common[other] = value
    for path in paths:
        values = common | in_cells.get(_cells(path), {})
        for folder in _folders(path):
            values |= owned.get(folder, {})
        yield NearbyValues(path, values)


def _folders(path: str) -> list[str]:
    """`a/b` gives the file itself, `a` and `a/b`."""
    parts = path.split("/") if path else []
    return ["/".join(parts[:count]) for count in range(len(parts) + 1)]


def _cells(path: str) -> tuple[str, ...]:
    return tuple(re.findall(r"/#(\d+)", path)) if variable_of(path) != path else ()


def _joined(path: str) -> str:
    return words(name_of(path)).replace(" ", "")


def _texts(value: object) -> list[str]:
    if isinstance(value, str):
        return [value.strip()]
    is_text = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "UO"
    return [str(text).strip() for text in value] if is_text and isinstance(value, np.ndarray) else []


def _rates(value: object) -> np.ndarray | None:
    value = rate_in(value) or parse_number(value) if isinstance(value, str) else value
    rates = np.atleast_1d(np.asarray(value))
    if not is_numeric(rates) or not rates.size:
        return None
    distinct = np.unique(rates)
    return (distinct if len(distinct) == 1 else rates).astype(float)
