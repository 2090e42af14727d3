"""Turning the arrays of a MATLAB, HDF5 or NumPy file into tables, one for each trial."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.joined import joined_sheets
from emg.readers.formats.nearby import NearbyValues, surroundings
from emg.readers.formats.trials import Trial, add_cycle_events, axes_of, per_trial, trials_of
from emg.readers.formats.variables import (
    MATLAB_OBJECT,
    Choice,
    choose,
    flattened,
    folder_of,
    listed,
    name_of,
    variable_of,
)
from emg.readers.tables.array_sheet import ArraySheet, is_numeric
from emg.readers.tables.headers import role_of, words

_TRIAL_WORDS = r"\b(trials?|epochs?|reps?|repetitions?|segments?|recordings?|runs?|blocks?)\b"
_CHANNEL_WORDS = r"\b(ch|chan|channel|electrode)$"
_CONVERT = "Save strings with cellstr, tables with table2array, and times as seconds."
_SHORTEST_NOTED = 20


def array_sheets(variables: Mapping[str, object], file: str, wanted: str | None, features: bool) -> list[ArraySheet]:
    """The tables in `variables`. `wanted` is the value of `--variable`. In `features` a row is never a channel."""
    found = dict(flattened(dict(variables)))
    name, axes = axes_of(wanted)
    objects = dict.fromkeys(repr(variable_of(path)) for path, value in found.items() if value is MATLAB_OBJECT)
    unread = [f"MATLAB objects cannot be read: {some(objects)}. {_CONVERT}"] if objects else []
    try:
        choices = choose(found, name, file)
    except InputError as error:
        raise type(error)(" ".join([str(error), *unread])) from None
    sheets: list[ArraySheet] = []
    for choice in choices:
        others = {path for other in choices if other is not choice for path in other.paths}
        own = {path: value for path, value in found.items() if path not in others} if others else found
        for sheet in _sheets(own, choice, axes, file, features):
            sheet.metadata.fields = choice.fields
            sheet.metadata.part = sheet.metadata.part or (choice.paths[0].replace("#", "") if len(choices) > 1 else "")
            sheets.append(sheet)
    notes = _notes(found, [path for choice in choices for path in choice.paths])
    sheets[0].metadata.notes = [*notes, *unread, *sheets[0].metadata.notes]
    return sheets


def _notes(found: Mapping[str, object], taken: list[str]) -> list[str]:
    if len(found) == 1:
        return []
    variables = dict.fromkeys(map(variable_of, taken))
    passed = dict.fromkeys(
        variable_of(path)
        for path, value in found.items()
        if isinstance(value, np.ndarray) and is_numeric(value) and value.size >= _SHORTEST_NOTED
    )
    others = [f"'{name}'" for name in passed if name not in variables]
    more = f" Not taken for signal: {some(others)}. To choose, pass --variable." if others else ""
    return [f"The signal is the variable {some(repr(name) for name in variables)}.{more}"]


def _sheets(
    found: Mapping[str, object], choice: Choice, axes: Sequence[str], file: str, features: bool
) -> Iterator[ArraySheet]:
    arrays = {path: np.asarray(found[path]) for path in choice.paths}
    around = list(surroundings(found, choice.paths))
    if all(array.ndim == 1 for array in arrays.values()):
        if len(arrays) == 1 and (joined := joined_sheets(arrays[choice.paths[0]], around[0], file)):
            yield from joined
            return
        if len(arrays) > 1 and not _are_trials(arrays, axes):
            yield _of_vectors(arrays, around)
            return
    notes = []
    if _are_channels(arrays, axes, file):
        notes.append("The arrays that fit --variable were taken for channels, in the order of their names.")
        arrays, around, axes = {choice.paths[0]: np.stack(list(arrays.values()))}, around[:1], ["channel", *axes]
    trials = trials_of(arrays, around, axes, file, features)
    for trial in trials:
        yield _of_matrix(trial, len(trials), notes)


def _are_trials(vectors: Mapping[str, np.ndarray], axes: Sequence[str]) -> bool:
    """Whether vectors are the trials of one channel. Otherwise they are the channels of one recording."""
    variables = set(map(variable_of, vectors))
    return "trial" in axes or (len(variables) == 1 and bool(re.search(_TRIAL_WORDS, words(variables.pop()))))


def _are_channels(arrays: Mapping[str, np.ndarray], axes: Sequence[str], file: str) -> bool:
    """Whether several matrices of one shape each hold the trials of one channel."""
    names = [words(variable) for variable in set(map(variable_of, arrays))]
    shape, *other_shapes = {array.shape for array in arrays.values()}
    if len(names) < max(2, len(arrays)) or other_shapes or len(shape) < 2 or "channel" in axes:
        return False
    is_named = all(re.search(_CHANNEL_WORDS, name) for name in names)
    if is_named and not axes:
        raise UnsuitableError(
            f"{file}: {listed(arrays)} are each named like one channel. Add their axes to --variable: ':trial,time' if "
            "each row is a trial, or ':time,channel' if each is a recording."
        )
    are_recordings = any(re.search(rf"{_TRIAL_WORDS}|\b(take|session|day)$", name) for name in names)
    return len(axes) == len(shape) and (is_named or not are_recordings)


def _of_matrix(trial: Trial, count: int, notes: list[str]) -> ArraySheet:
    nearby, (length, width) = trial.nearby, trial.matrix.shape
    names = nearby.names(width, sure_only=width in (length, *trial.grid) and width > 1) or [""] * width
    if count > 1 and width == 1 and not nearby.names(1, sure_only=True):
        names = [""]  # a trial's own `label` is no channel's name
    sheet = _with_vectors(list(trial.matrix.T), [name or None for name in names], nearby)
    metadata = sheet.metadata
    for name, value, is_label in per_trial(trial, count):
        if name not in sheet.names:
            sheet.add(name, np.full(length, value, object))
            metadata.label_column = name if is_label and not metadata.label_column else metadata.label_column
    rates = nearby.rates_hz()
    rates = np.empty(0) if rates is None else rates
    if len(rates) not in (1, width):
        rates = np.atleast_1d(trial.own(rates) or [])
    metadata.rates_hz = dict(enumerate(np.resize(rates, width).tolist())) if len(rates) else {}
    metadata.units = dict(enumerate(nearby.units(width)))
    metadata.part = trial.part if count > 1 else ""
    metadata.notes = [*trial.notes, *notes]
    add_cycle_events(sheet, nearby)
    return sheet


def _of_vectors(vectors: Mapping[str, np.ndarray], around: Sequence[NearbyValues]) -> ArraySheet:
    """One recording with a vector for each column."""
    count, names = len(vectors), [name_of(path) for path in vectors]
    notes = []
    if len(set(names)) < count:  # they are cells, or each lies in a struct with its own name, unit and rate
        titles = [(nearby.names(1) or [""])[0] for nearby in around]
        folders = [name_of(folder_of(path)) for path in vectors]
        options = (around[0].names(count), titles, folders)
        names = next((each for each in options if each and len(set(each)) == count), [""] * count)
        notes.append(f"The vectors {listed(vectors).partition(' (')[0]} were taken for channels, not for trials.")
    sheet = _with_vectors(list(vectors.values()), [name or None for name in names], around[0])
    sheet.metadata.notes = notes
    for at, nearby in enumerate(around):
        if (rates := nearby.rates_hz()) is not None and len(rates) in (1, count):
            sheet.metadata.rates_hz[at] = float(rates[at % len(rates)])
        if stated := nearby.units(count):
            sheet.metadata.units[at] = stated[at]
    return sheet


def _with_vectors(channels: list[np.ndarray], names: list[str | None], nearby: NearbyValues) -> ArraySheet:
    """The channels, and the vectors of their length. Those may be labels, users or times, but are no channels."""
    sheet = ArraySheet(channels, names)
    length, misfits = sheet.length, sheet.metadata.misfits
    for path, value in nearby.values.items():
        if isinstance(value, np.ndarray) and value.shape == (length,):
            sheet.add(name_of(path), value, numeric=_is_clock(name_of(path), value))
        elif isinstance(value, np.ndarray):
            shape = " x ".join(map(str, value.shape))
            needed = "It needs one for each sample, or for each trial."
            misfits[name_of(path)] = f"holds {shape} values, but the signal has {length} samples. {needed}"
        elif value is MATLAB_OBJECT:
            misfits[name_of(path)] = f"is a MATLAB object, which cannot be read. {_CONVERT}"
    return sheet


def _is_clock(name: str, values: np.ndarray) -> bool:
    if not is_numeric(values):
        return False
    return role_of(name) == "time" or (len(values) > _SHORTEST_NOTED and bool((values[1:] > values[:-1]).all()))
