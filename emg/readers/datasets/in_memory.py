"""Recordings from Python: arrays with their labels, a DataFrame, or a LibEMG `OfflineDataHandler`."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from emg.data.names import natural
from emg.data.recording import Recording
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader
from emg.readers.datasets.table import TableReader
from emg.readers.formats.parquet import frame_sheet
from emg.readers.source import File
from emg.readers.tables.array_sheet import intact_rows, is_numeric
from emg.readers.tables.columns import Table, one_spelling
from emg.readers.tables.spans import recordings

_KEYS = ("signal", "label", "user", "session", "rep")
_ATTRIBUTES = {
    "label": ("classes", "labels"),
    "user": ("subjects", "users"),
    "session": ("sessions", "sets"),
    "rep": ("reps",),
}


def reader_of(source: Any, options: Options) -> Reader:
    if hasattr(source, "iloc"):
        return DataFrameReader(options, source)
    if options.rate_hz is None:
        raise InputError("Arrays do not say their sampling rate. Pass rate_hz.")
    if isinstance(getattr(source, "data", None), list):
        return HandlerReader(options, source)
    if isinstance(source, Mapping | np.ndarray) or not isinstance(source, Iterable):
        hint = " Of a LibEMG data set, pass one handler, such as ['All']." if isinstance(source, Mapping) else ""
        kind = type(source).__name__
        raise InputError(f"The source is a {kind}, not a path, a DataFrame or a list of (signal, label, user).{hint}")
    return ArrayReader(options, source)


def _as_file(name: str, **fields: str) -> File:
    return File(name, Path(), 0, secrets.token_hex(8), fields=fields)  # a new stamp, so it is read anew each time


class DataFrameReader(TableReader):
    """A row for each sample, read like any table. The columns `label` and `user` need no option."""

    name = ""
    accepts = ("label_column", "user_column", "ignore_column", "channel")

    def __init__(self, options: Options, frame: Any) -> None:
        label, user = (name if name in frame.columns else None for name in ("label", "user"))
        super().__init__(
            replace(options, label_column=options.label_column or label, user_column=options.user_column or user)
        )
        if not self.options.label_column:
            raise InputError("The DataFrame has no column 'label'. Name that of the gestures with label_column.")
        self._frame = frame

    def select(self, files: Sequence[File]) -> list[File]:
        return [_as_file("the DataFrame")]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        return self.read_sheet(frame_sheet(self._frame), file, findings)


class ArrayReader(Reader):
    """Each item is a tuple or dict of `_KEYS`. All but the signal hold one value, or one for each sample."""

    name = ""  # so the data set is called after its folder

    def __init__(self, options: Options, items: Iterable[Any]) -> None:
        super().__init__(options)
        self._items = [
            dict(zip(_KEYS, item, strict=False)) if isinstance(item, tuple | list) else item for item in items
        ]
        for index, item in enumerate(self._items):
            if not (isinstance(item, Mapping) and {"signal", "label"} <= set(item) <= set(_KEYS)):
                raise InputError(f"data[{index}]: not a tuple or dict of {', '.join(_KEYS)}. The first two are needed.")
            if set(item) != set(self._items[0]):
                raise InputError(f"data[{index}]: has {', '.join(item)}, but data[0] has {', '.join(self._items[0])}.")
        reps = {rep for item in self._items for rep in one_spelling(np.unique(item.get("rep", ())))}
        self._rank = {rep: str(rank) for rank, rep in enumerate(sorted(reps, key=natural))}

    def select(self, files: Sequence[File]) -> list[File]:
        return [_as_file(f"data[{index}]", index=str(index)) for index in range(len(self._items))]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        item = dict(self._items[int(file.fields["index"])])
        signal = item.pop("signal")
        with suppress(ValueError):  # its rows may differ in length
            signal = np.asarray(signal)
        if not is_numeric(signal) or signal.ndim != 2 or not signal.size:
            raise InputError(f"{file.name}: not a (time, channels) array of numbers.")
        annotations = {}
        for role, given in item.items():
            if len(values := np.ravel("" if given is None else given)) not in (1, len(signal)):
                raise InputError(f"{file.name}: {len(values)} {role} values for {len(signal)} samples.")
            annotations[role] = np.broadcast_to(one_spelling(values), len(signal))
        if len(reps := set(annotations.get("rep", ()))) == 1 and (rank := self._rank.get(reps.pop())):
            file = file.with_fields(rep=rank)
        intact, places = intact_rows(signal, findings), np.arange(1, len(signal) + 1)
        table = Table(signal, annotations, np.zeros(len(signal), bool), intact, places, "row")
        table.reject_unlabelled(self.options, findings)
        return recordings(table, file)


class HandlerReader(ArrayReader):
    """A LibEMG handler, of which `label_column` and `user_column` name attributes. LibEMG itself is not imported."""

    name = "libemg"
    accepts = ("label_column", "user_column")

    def __init__(self, options: Options, handler: Any) -> None:
        lists, chosen = {"signal": handler.data}, {"label": options.label_column, "user": options.user_column}
        for role, usual in _ATTRIBUTES.items():
            names = [wanted] if (wanted := chosen.get(role)) else usual
            if name := next((name for name in names if hasattr(handler, name)), None):
                lists[role] = getattr(handler, name)
            elif wanted or role == "label":
                known = ", ".join(getattr(handler, "extra_attributes", ())) or "none"
                raise InputError(f"The handler has no '{names[0]}'. Set {role}_column; it has: {known}.")
        rows = islice(zip_longest(*lists.values(), fillvalue=()), len(handler.data))
        super().__init__(options, [dict(zip(lists, row, strict=True)) for row in rows])
