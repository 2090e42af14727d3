"""A LibEMG `OfflineDataHandler`, and so any data set that LibEMG loads. LibEMG itself is not imported."""

import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from emg.data.names import natural
from emg.data.recording import Recording
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader
from emg.readers.source import File
from emg.readers.tables.array_sheet import intact_rows, is_numeric
from emg.readers.tables.columns import Table, one_spelling
from emg.readers.tables.spans import recordings

_ATTRIBUTES = {
    "label": ("classes", "labels"),
    "user": ("subjects", "users"),
    "session": ("sessions", "sets"),
    "rep": ("reps",),
}


class OfflineDataHandler(Protocol):
    data: list[np.ndarray]


class Handler(Reader):
    """The reader of a handler. Each array stands for a file, and `label_column` and `user_column` name attributes."""

    name = "libemg"
    accepts = ("label_column", "user_column")

    def __init__(self, options: Options, handler: Any) -> None:
        super().__init__(options)
        if not isinstance(getattr(handler, "data", None), list):
            hint = " Pass one of its handlers, such as ['All']." if isinstance(handler, dict) else ""
            raise InputError(f"The source is a {type(handler).__name__}, not a path or a data handler.{hint}")
        if options.rate_hz is None:
            raise InputError("A LibEMG handler does not say its sampling rate. Pass rate_hz.")
        self._data = handler.data
        self._annotations: dict[str, list[np.ndarray]] = {}
        chosen = {"label": options.label_column, "user": options.user_column}
        for role, usual in _ATTRIBUTES.items():
            names = [wanted] if (wanted := chosen.get(role)) else usual
            if name := next((name for name in names if hasattr(handler, name)), None):
                self._annotations[role] = getattr(handler, name)
            elif wanted or role == "label":
                known = ", ".join(getattr(handler, "extra_attributes", ())) or "none"
                raise InputError(f"The handler has no '{names[0]}'. Set {role}_column; it has: {known}.")
        reps = {rep for values in self._annotations.get("rep", ()) for rep in one_spelling(np.unique(values))}
        self._rank = {rep: str(rank) for rank, rep in enumerate(sorted(reps, key=natural))}

    def select(self, files: Sequence[File]) -> list[File]:
        stamp = secrets.token_hex(8)  # what is in memory is read anew each time
        return [
            File(f"data[{index}]", Path(), 0, stamp, fields={"index": str(index)}) for index in range(len(self._data))
        ]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        index = int(file.fields["index"])
        signal = np.asarray(self._data[index])
        if not is_numeric(signal) or signal.ndim != 2 or not signal.size:
            raise InputError(f"{file.name}: not a (time, channels) array of numbers.")
        annotations = {}
        for role, arrays in self._annotations.items():
            values = np.ravel(arrays[index]) if index < len(arrays) else np.empty(0)
            if len(values) not in (1, len(signal)):
                raise InputError(f"{file.name}: {len(values)} {role} values for {len(signal)} samples.")
            annotations[role] = np.broadcast_to(one_spelling(values), len(signal))
        if "rep" in annotations and len(set(annotations["rep"])) == 1:
            file = file.with_fields(rep=self._rank[annotations["rep"][0]])
        intact, places = intact_rows(signal, findings), np.arange(1, len(signal) + 1)
        table = Table(signal, annotations, np.zeros(len(signal), bool), intact, places, "row")
        table.reject(annotations["label"] == "", "the label is missing", findings)
        return recordings(table, file)
