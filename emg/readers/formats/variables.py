"""Finding the table among the named arrays of a NumPy, MATLAB or HDF5 file."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from emg.data.names import natural, some
from emg.errors import InputError
from emg.readers.tables.array_sheet import ArraySheet, is_numeric
from emg.readers.tables.headers import is_other_sensor, role_of, words
from emg.readers.tables.sheet import Metadata

_SIGNAL_NAMES = ("emg", "data", "signal")
_RATE = r"(emg )?(fs|sr|srate|sfreq|rate|frequency|sampl(e|ing) ?(rate|freq|frequency))( hz)?"
_CHANNEL_NAMES = r"(channel|ch) ?(names|labels)|channels|columns"


def variables_sheet(variables: Mapping[str, object], file: str, longer_axis_is_time: bool) -> ArraySheet:
    """The table in `variables`: one matrix with the vectors beside it, or else one vector for each column."""
    found = dict(_flattened(variables, ""))
    arrays = {path: value for path, value in found.items() if isinstance(value, np.ndarray) and value.size}
    numeric = {path: value for path, value in arrays.items() if is_numeric(value)}
    if not numeric:
        raise InputError(f"{file}: holds no array of real numbers. Save one (time, channels) matrix, named 'emg'.")
    path = _signal_path(numeric, file)
    sheet = _beside_matrix(path, arrays, file, longer_axis_is_time) if path else _vectors(arrays, numeric, file)
    rate_hz = _nearest(found, path or max(numeric, key=lambda path: numeric[path].size), _RATE, (int, float))
    unit = _nearest(found, path, "units?", (str,)) if path else None
    columns = range(len(sheet.names))
    sheet.metadata = Metadata(
        rates_hz=dict.fromkeys(columns, float(rate_hz)) if isinstance(rate_hz, int | float) else {},
        units=dict.fromkeys(columns, unit) if isinstance(unit, str) else {},
    )
    return sheet


def _flattened(variables: Mapping[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    """Each value with its path. Structs, groups and records lead to their fields."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _folder(path: str) -> str:
    return path.rpartition("/")[0]


def _signal_path(numeric: dict[str, np.ndarray], file: str) -> str | None:
    """The one array that holds the signal; None if each channel is a vector."""
    longest = max(max(value.shape, default=1) for value in numeric.values())
    matrices = [path for path, value in numeric.items() if value.ndim > 1 and not is_other_sensor(_name(path), "")]
    # A short matrix beside long vectors is a calibration, a summary or the like.
    long = [path for path in matrices if max(numeric[path].shape) > longest / 2]
    named = [path for path in numeric if _name(path).lower() in _SIGNAL_NAMES and (path in matrices or not long)]
    emg = [path for path in numeric if _name(path).lower() == "emg"]
    outermost = [path for path in long if "/" not in path]
    for paths in (emg, outermost, named, long):
        if len(paths) == 1:
            return paths[0]
    if long:
        raise InputError(f"{file}: holds several arrays ({some(long)}). Save one (time, channels) matrix, named 'emg'.")
    return next(iter(numeric)) if len(numeric) == 1 else None


def _beside_matrix(path: str, arrays: dict[str, np.ndarray], file: str, longer_axis_is_time: bool) -> ArraySheet:
    matrix = arrays[path]
    if matrix.ndim not in (1, 2):
        raise InputError(f"{file}: the array is shaped {matrix.shape}, not (time, channels).")
    matrix = matrix.reshape(len(matrix), -1)
    matrix = matrix.T if longer_axis_is_time and matrix.shape[1] > len(matrix) else matrix
    width = matrix.shape[1]
    names: list[str | None] = [None] * width
    for other, value in arrays.items():
        if re.fullmatch(_CHANNEL_NAMES, words(_name(other))) and value.shape == (width,) and not is_numeric(value):
            names = [str(name).strip() for name in value]
    beside = {other: value for other, value in arrays.items() if value.shape == (len(matrix),) and other != path}
    sheet = ArraySheet([*matrix.T, *beside.values()], [*names, *map(_name, beside)])
    for column, other in enumerate(beside, width):  # they may be labels, users or times, but are no channels
        sheet.numeric[column] &= role_of(_name(other)) == "time"
    return sheet


def _vectors(arrays: dict[str, np.ndarray], numeric: dict[str, np.ndarray], file: str) -> ArraySheet:
    length = max((len(value) for value in numeric.values() if value.ndim == 1), default=0)
    if not length:
        raise InputError(f"{file}: none of its arrays ({some(numeric)}) is EMG. Save one matrix, named 'emg'.")
    folders = {_folder(path) for path, value in numeric.items() if value.shape == (length,)}
    paths = [
        path
        for path, value in arrays.items()
        if value.ndim == 1 and (len(value) == length or (_folder(path) in folders and len(value) > length / 50))
    ]
    paths.sort(key=natural)
    names = list(map(_name, paths))
    if len(set(names)) < len(names):
        raise InputError(f"{file}: holds several recordings ({some(sorted(folders))}). Save each in its own file.")
    return ArraySheet([arrays[path] for path in paths], names)


def _nearest(found: Mapping[str, object], path: str, regex: str, kinds: tuple[type, ...]) -> object:
    """The value named like `regex` that is closest to `path`: its own attribute, then its group's, and so on."""
    fitting = {
        other: value
        for other, value in found.items()
        if isinstance(value, kinds) and re.fullmatch(regex, words(_name(other)))
    }
    while True:
        values = {value for other, value in fitting.items() if _folder(other) == path}
        if values or not path:
            return values.pop() if len(values) == 1 else None
        path = _folder(path)
