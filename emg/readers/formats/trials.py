"""Cutting arrays into trials: the cells of a cell array, and the slices of an array with three or more axes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emg.data.names import canonical
from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.nearby import ANY_NAMES, CHANNEL_NAMES, NearbyValues
from emg.readers.formats.variables import name_of, variable_of
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.headers import role_of, words
from emg.readers.tables.sheet import Event

_AXES = ("time", "channel", "trial")
_CHANNEL_COUNT = r"(n|num|no|nb|number)(of)?(ch|chan|channel)s?|channelcount"
_GESTURES = r"mov|movements|gestures|motions?|conditions?|tasks?|(gesture|class|movement|trial) (labels?|names?)|y"
_MOST_TRIALS = 200_000


@dataclass(frozen=True)
class Trial:
    matrix: np.ndarray
    """The samples, shaped (time, channels)."""
    nearby: NearbyValues
    part: str
    index: tuple[int, ...]
    grid: tuple[int, ...]
    """Its place among the trials, and their shape."""
    notes: Sequence[str] = ()

    def own(self, values: np.ndarray) -> Any:
        """Its item of an array that has one for each trial, or for each along one axis; otherwise None."""
        if values.shape == self.grid:
            return values[self.index]
        axes = [axis for axis, size in enumerate(self.grid) if values.shape == (size,)]
        return values[self.index[axes[0]]] if len(axes) == 1 else None


def axes_of(wanted: str | None) -> tuple[str | None, list[str]]:
    """The name and the axes in a value of `--variable` such as `emg:trial,time,channel`."""
    name, colon, axes = (wanted or "").rpartition(":")
    listed = [axis.strip().lower().removesuffix("s") for axis in axes.split(",")]
    if not colon or not set(listed) & set(_AXES):
        return wanted, []
    if not set(listed) <= set(_AXES) or listed.count("time") != 1 or listed.count("channel") > 1:
        raise UnsuitableError(f"--variable '{wanted}': the axes are one time, one channel and any number of trial.")
    return name or None, listed


def trials_of(
    arrays: Mapping[str, np.ndarray], around: Sequence[NearbyValues], axes: Sequence[str], file: str, features: bool
) -> list[Trial]:
    cells = [tuple(int(at) - 1 for at in re.findall(r"/#(\d+)", path)) for path in arrays]
    if len(set(cells)) < len(cells) or len(set(map(len, cells))) > 1:  # they are variables of their own
        cells = [(at,) for at in range(len(arrays))]
    grid = tuple(max(axis) + 1 for axis in zip(*cells, strict=True))
    shapes = [array.shape for array in arrays.values() if array.ndim == 2]
    constant = [axis for axis in (0, 1) if len({shape[axis] for shape in shapes}) == 1]
    trials: list[Trial] = []
    for (path, array), nearby, cell in zip(arrays.items(), around, cells, strict=True):
        notes = []
        if array.ndim == 1:
            order = ["time"]
        elif axes and len(axes) != array.ndim:
            raise InputError(f"{file}: '{variable_of(path)}' is shaped {array.shape}, but --variable gives other axes.")
        elif axes:
            order = list(axes)
        elif array.ndim == 2:  # trials that differ in length show which axis is time
            is_turned = constant == [0] or (len(constant) == 2 and not features and array.shape[1] > len(array))
            order = ["channel", "time"] if is_turned else ["time", "channel"]
        else:
            order = _guessed_axes(array.shape, nearby, path, file)
            notes.append(f"The axes of '{variable_of(path)}' were taken for {', '.join(order)}.")
        array = array.transpose([at for axis in _AXES[::-1] for at, name in enumerate(order) if name == axis])
        array = array if "channel" in order else array[..., None, :]
        if len(trials) + array[..., 0, 0].size > _MOST_TRIALS:
            raise InputError(f"{file}: holds more trials than the limit of {_MOST_TRIALS:,}.")
        for index in np.ndindex(array.shape[:-2]):
            part = "/".join([path.replace("#", ""), *(str(at + 1) for at in index)])
            trials.append(Trial(array[index].T, nearby, part, cell + index, grid + array.shape[:-2], notes))
    return trials


def _guessed_axes(shape: tuple[int, ...], nearby: NearbyValues, path: str, file: str) -> list[str]:
    """The longest axis is time, if the values beside the array show which of the others holds the channels."""
    time = int(np.argmax(shape))
    others = [axis for axis in range(len(shape)) if axis != time]
    names = nearby.texts(CHANNEL_NAMES) or []
    count = nearby.number(_CHANNEL_COUNT) or len(names)
    labelled = {
        len(value)
        for other, value in nearby.values.items()
        if isinstance(value, np.ndarray) and value.ndim == 1 and _is_label(name_of(other))
        if not (re.fullmatch(ANY_NAMES, words(name_of(other))) and value.dtype.kind in "UO" and not count)
    }
    channel = [axis for axis in others if shape[axis] == count]
    if len(channel) != 1 and not count and labelled & {shape[axis] for axis in others}:
        channel = [axis for axis in others if shape[axis] not in labelled]
    if len(channel) == 1 and shape[time] not in labelled and shape.count(shape[time]) == 1:
        return ["time" if axis == time else "channel" if axis in channel else "trial" for axis in range(len(shape))]
    if shape[time] in labelled:  # many short windows
        time = max(others, key=shape.__getitem__)
    fewest = min(
        (axis for axis in range(len(shape)) if axis != time), key=lambda axis: (shape[axis] in labelled, shape[axis])
    )
    example = ["time" if axis == time else "channel" if axis == fewest else "trial" for axis in range(len(shape))]
    raise UnsuitableError(
        f"{file}: '{variable_of(path)}' is shaped {shape}, and nothing says which axis is which. "
        f"Name them in their order, as in --variable '{variable_of(path)}:{','.join(example)}'."
    )


def _is_label(name: str) -> bool:
    return role_of(name) == "label" or bool(re.fullmatch(_GESTURES, words(name)))


def per_trial(trial: Trial, count: int) -> Iterator[tuple[str, object, bool]]:
    """The name and value of whatever holds for the whole trial, and whether it is named like a label."""
    width = trial.matrix.shape[1]
    for path, value in trial.nearby.values.items():
        name = name_of(path)
        if isinstance(value, np.ndarray):
            # `labels` may as well be the channels' names, if there are as many channels as trials.
            is_doubtful = len(value) == width and bool(re.fullmatch(ANY_NAMES, words(name)))
            if count > 1 and (own := trial.own(value)) is not None:
                yield name, own, _is_label(name) and not is_doubtful
        elif isinstance(value, str | int | float) and (_is_label(name) or role_of(name) == "user"):
            yield name, value, _is_label(name) and (count > 1 or width > 1)


def add_cycle_events(sheet: ArraySheet, nearby: NearbyValues) -> None:
    """Give `sheet` events, if it holds `nR` turns of contracting for `cT` and resting for `rT` s, as BioPatRec's do."""
    turns, contraction_s, rest_s = (nearby.number(name) for name in ("nr", "ct", "rt"))
    column, rate_hz = sheet.metadata.label_column, sheet.metadata.rates_hz.get(0)
    if not (turns and contraction_s and rest_s and column and rate_hz and 0 < turns < sheet.length):
        return
    if abs(turns * (contraction_s + rest_s) * rate_hz - sheet.length) > 1:
        return
    label, events = canonical(sheet.rows([], [sheet.names.index(column)], 1).cells[0, 0]), []
    for onset_s in np.arange(turns) * (contraction_s + rest_s):
        events += [Event(onset_s, contraction_s, label), Event(onset_s + contraction_s, rest_s, "rest")]
    note = "Contractions and rests take turns in each recording, so they were labelled by the times cT and rT."
    sheet.metadata.events, sheet.metadata.label_column = {column: events}, None
    sheet.metadata.notes.append(note)
