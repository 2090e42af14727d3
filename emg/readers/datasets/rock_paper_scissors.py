"""Gati Aher's rock-paper-scissors recordings: one MATLAB struct of trials."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from emg.data.names import canonical
from emg.data.recording import Recording, Span
from emg.errors import InputError
from emg.readers.base import Findings, Reader
from emg.readers.formats.matlab import load_mat
from emg.readers.source import File
from emg.readers.tables.array_sheet import is_numeric
from emg.readers.tables.sheet import usable

_TRIALS_PER_USER = 18


class RockPaperScissors(Reader):
    """`allEMGdata*.mat`. Each 18 trials count as one user. Users 1 and 2 are identical, and both train."""

    name = "rock-paper-scissors"

    def select(self, files: Sequence[File]) -> list[File]:
        selected = [file for file in files if re.search(r"/allEMGdata[^/]*\.mat$", file.location)]
        if len(selected) > 1:
            raise InputError(f"{selected[0].name} and {selected[1].name} are each a data set. Name one file.")
        return selected

    def read(self, file: File, findings: Findings) -> Iterator[Recording]:
        struct = load_mat(file, ["EMG"]).get("EMG")
        if not isinstance(struct, dict) or not {"data", "epochlabels", "srate"} <= set(struct):
            raise InputError(f"{file.name}: has no struct 'EMG' with 'data', 'epochlabels' and 'srate'.")
        data, labels = struct["data"], np.ravel(struct["epochlabels"])
        if not is_numeric(data) or data.ndim != 3 or data.shape[2] != len(labels):
            raise InputError(f"{file.name}: EMG.data is not (channels, time, {len(labels)} trials).")
        if not isinstance(struct["srate"], int | float):
            raise InputError(f"{file.name}: EMG.srate is not a number.")
        findings.rate_hz = float(struct["srate"])
        findings.notes.append(f"The file names no users: each {_TRIALS_PER_USER} trials in a row count as one.")
        for trial, label in enumerate(labels):
            signal, place = data[:, :, trial].T, f"trial {trial + 1}"
            if not usable(signal).all():
                findings.damaged(place, "a value is not a finite number", "recording")
                continue
            span = Span(0, len(signal), canonical(label))
            yield Recording(str(trial // _TRIALS_PER_USER + 1), "1", signal, (span,), f"{file.name}, {place}")
