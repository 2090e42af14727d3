"""Choosing the signal among the named arrays of a MATLAB, HDF5 or NumPy file.

A variable is known by its path, such as `session/emg/#2` for the second cell of the field `emg` of a struct.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from emg.data.names import natural, some
from emg.errors import InputError, did_you_mean
from emg.readers.base import UnsuitableError
from emg.readers.tables.array_sheet import is_numeric
from emg.readers.tables.headers import is_other_sensor, role_of, says_emg, words

_SIGNAL_NAMES = ("emg", "data", "signal")
_FIELDS = ("user", "session", "rep", "label")
_RIVAL_SHARE = 0.1  # a shorter matrix is a calibration, a summary or the like
_SCALARS = (str, int, float, np.number, type(None))
_REMEDY = (
    "Name it with --variable. A name with * takes all that fit, as recordings if they are matrices and as channels if "
    "they are vectors, and {label} in it gives the gesture."
)
MATLAB_OBJECT = object()
"""Stands for a string, datetime, table or other object. In its place is only a reference, which looks like numbers."""


@dataclass(frozen=True)
class Choice:
    """Arrays that hold signal: matrices that are recordings, or vectors that are mostly channels."""

    paths: list[str]
    fields: dict[str, str] = field(default_factory=dict)
    """What `--variable` takes from their path, such as the label."""


def flattened(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each array, text and number within `value`, with its path."""
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        for at, cell in enumerate(value):
            cells[at] = cell
        value = cells
    if type(value).__name__ == "MatlabOpaque":  # as SciPy gives those of older files
        yield path, MATLAB_OBJECT
    elif (members := _members(value)) is not None:
        for name, member in members.items():
            yield from flattened(member, f"{path}/{name}" if path else name)
    elif not isinstance(value, np.ndarray) or value.dtype != object:
        yield path, value
    elif (vector := _of_scalars(value)) is not None:
        yield path, vector
    else:
        for index, cell in np.ndenumerate(value):
            yield from flattened(cell, path + "".join(f"/#{at + 1}" for at in index))
        structs = [_members(cell) or {} for cell in value.flat]
        for name in structs[0]:  # a field that each struct has, such as a channel's name, is also one vector
            cells = np.fromiter((struct.get(name) for struct in structs), object, len(structs))
            if (vector := _of_scalars(cells)) is not None:
                yield f"{path}/{name}", vector.reshape(value.shape)


def _members(value: object) -> Mapping[str, object] | None:
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name].squeeze() if value.size > 1 else value[name] for name in value.dtype.names}
    if hasattr(value, "_fieldnames"):  # SciPy leaves structs like this in cell arrays with several axes
        return {name: getattr(value, name) for name in value._fieldnames}
    return value if isinstance(value, dict) else None


def _of_scalars(cells: np.ndarray) -> np.ndarray | None:
    """The cells as an array of numbers or texts; None if some hold more than one value."""
    if not all(isinstance(cell, _SCALARS) or getattr(cell, "size", 1) == 0 for cell in cells.flat):
        return None
    if all(isinstance(cell, int | float | np.number) for cell in cells.flat):
        return np.array(cells.tolist())
    texts = ["" if cell is None or isinstance(cell, np.ndarray) else cell for cell in cells.flat]
    return np.array(texts, object).reshape(cells.shape)


def variable_of(path: str) -> str:
    """`path` without the numbers of cells."""
    return re.sub(r"/#\d+(?=/|$)", "", path)


def name_of(path: str) -> str:
    return variable_of(path).rpartition("/")[2]


def folder_of(path: str) -> str:
    return path.rpartition("/")[0]


def choose(found: Mapping[str, object], wanted: str | None, file: str) -> list[Choice]:
    """The arrays that `wanted` names, or else those that can only be the signal."""
    numeric = {path: value for path, value in found.items() if isinstance(value, np.ndarray) and is_numeric(value)}
    numeric = {path: value for path, value in numeric.items() if value.size and value.ndim}
    if not numeric:
        raise InputError(f"{file}: holds no array of real numbers. Save one (time, channels) matrix, named 'emg'.")
    if not wanted:
        return [Choice(_signal(numeric, file))]
    regex = _compile(wanted)
    matches: dict[tuple[tuple[str, str], ...], dict[str, dict[str, np.ndarray]]] = defaultdict(dict)
    for path in sorted(numeric, key=natural):
        if fit := regex.fullmatch(path):
            fields = tuple((name, text.lstrip("#")) for name, text in fit.groupdict().items() if name in _FIELDS)
            matches[fields].setdefault(fit["whole"], {})[path] = numeric[path]
    if not matches:
        names = list(dict.fromkeys(map(variable_of, numeric)))
        raise InputError(f"{file}: --variable '{wanted}' names no array of numbers. {did_you_mean(wanted, names)}")
    choices = []
    for fields, named in matches.items():
        if "*" not in wanted and len(set(map(variable_of, named))) > 1:
            named = {whole: within for whole, within in named.items() if "/" not in variable_of(whole)} or named
            if len(set(map(variable_of, named))) > 1:
                raise _question({path: array for within in named.values() for path, array in within.items()}, file)
        paths = [path for within in named.values() for path in _within(within, file)]
        has_matrix = any(numeric[path].ndim > 1 for path in paths)  # then `{label}` does not mean `fs` or `time`
        choices.append(Choice([path for path in paths if numeric[path].ndim > 1 or not has_matrix], dict(fields)))
    with_matrices = [choice for choice in choices if numeric[choice.paths[0]].ndim > 1]
    return with_matrices or choices


def _within(arrays: dict[str, np.ndarray], file: str) -> list[str]:
    return list(arrays) if len(set(map(variable_of, arrays))) == 1 else _signal(arrays, file)


def _compile(wanted: str) -> re.Pattern[str]:
    """A pattern for the paths at or below `wanted`, which may leave out their start and the numbers of cells."""
    text = re.sub(r"[{(\[](\d+(?:, *\d+)*)[})\]]", lambda cell: "/" + re.sub(", *", "/", cell[1]), wanted).strip("/")
    regex, seen = "", set()
    for at, part in enumerate(re.split(r"(\{\w*\}|\*|[/.])", text)):
        name = part[1:-1]
        if at % 2 == 0:
            regex += ("#?" if part.isdigit() else "") + re.escape(part)
        elif part in "/.":
            regex += r"(?:/#\d+)*?" + ("/" if part == "/" else "[/.]")
        elif part == "*":
            regex += "[^/]*"
        elif name in _FIELDS and name not in seen:
            regex += f"(?P<{name}>[^/]+?)"
            seen.add(name)
        else:
            raise UnsuitableError(
                f"--variable '{wanted}': {part} is unknown or repeated. {did_you_mean(name, _FIELDS)}"
            )
    start = "" if text.startswith(("{", "*")) and "/" not in text else "(?:.*/)??"
    return re.compile(f"(?P<whole>{start}{regex})(?:/.*)?", re.IGNORECASE)


def _signal(numeric: dict[str, np.ndarray], file: str) -> list[str]:
    variables = _by_variable(numeric)
    length = {name: sum(max(numeric[path].shape) for path in paths) for name, paths in variables.items()}
    possible = [name for name in variables if not _is_other(name)]
    is_matrix = {name: any(numeric[path].ndim > 1 for path in paths) for name, paths in variables.items()}
    whole = [name for name in possible if is_matrix[name] or len(variables[name]) > 1]
    vectors = [name for name in possible if name not in whole and role_of(name_of(name)) is None]
    longest = max((length[name] for name in whole), default=0)
    longest_vector = max((length[name] for name in vectors), default=0)
    rivals = [name for name in whole if length[name] > _RIVAL_SHARE * longest] if longest > longest_vector / 2 else []
    pool = rivals + [name for name in vectors if length[name] > _RIVAL_SHARE * longest]

    called_emg = [name for name in pool if name_of(name).lower() == "emg"]
    saying_emg = [name for name in rivals if says_emg(name)]
    electrodes = [name for name in pool if name in vectors and re.fullmatch("emg( ch(annel)?)?", words(name_of(name)))]
    usual = [name for name in rivals or pool if name_of(name).lower() in _SIGNAL_NAMES]
    if len(called_emg) == 1 and (called_emg[0] in rivals or len(electrodes) == 1):
        return variables[called_emg[0]]
    if electrodes and not saying_emg:
        rivals = []
    elif saying_emg or usual or rivals:
        fitting = saying_emg or usual or rivals
        if len(fitting) == 1:
            return variables[fitting[0]]
        if rivals or len(set(map(name_of, fitting))) == 1:
            raise _question({path: numeric[path] for name in rivals or fitting for path in variables[name]}, file)
    return list(numeric) if len(numeric) == 1 else _vectors(numeric, file)


def _is_other(variable: str) -> bool:
    """Whether the name, or that of the struct or group round it, shows an array to hold no EMG."""
    name = name_of(variable)
    if says_emg(name):
        return role_of(name) is not None
    parts = [name, name_of(folder_of(variable))] if name.lower() in (*_SIGNAL_NAMES, "values") else [name]
    return any(is_other_sensor(part, "") for part in parts) or role_of(name) in ("time", "label")


def _vectors(numeric: dict[str, np.ndarray], file: str) -> list[str]:
    """The longest vectors, with those beside them that may be slower signals."""
    lengths = {path: len(value) for path, value in numeric.items() if value.ndim == 1}
    if not lengths:
        raise UnsuitableError(f"{file}: none of its arrays ({listed(numeric)}) is named like EMG. {_REMEDY}")
    longest = max(lengths.values())
    folders = {folder_of(path) for path, length in lengths.items() if length == longest}
    names = {name_of(path) for path, length in lengths.items() if length == longest}
    near = (path for path in lengths if folder_of(path) in folders or name_of(path) in names)
    paths = sorted((path for path in near if lengths[path] > longest / 50), key=natural)
    if len(set(map(name_of, paths))) < len(paths):
        raise _question({path: numeric[path] for path in paths}, file)
    return paths


def _by_variable(paths: Iterable[str]) -> dict[str, list[str]]:
    variables = defaultdict(list)
    for path in paths:
        variables[variable_of(path)].append(path)
    return variables


def listed(arrays: Mapping[str, np.ndarray]) -> str:
    """The variables of `arrays` with their shapes, for a message."""

    def shown(name: str, paths: list[str]) -> str:
        shape = " x ".join(map(str, arrays[paths[0]].shape))
        return f"'{name}' ({len(paths)} cells, the first {shape})" if len(paths) > 1 else f"'{name}' ({shape})"

    return some(shown(name, paths) for name, paths in _by_variable(arrays).items())


def _question(arrays: Mapping[str, np.ndarray], file: str) -> UnsuitableError:
    return UnsuitableError(f"{file}: more than one of its arrays could be the signal: {listed(arrays)}. {_REMEDY}")
