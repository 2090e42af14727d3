"""NinaPro's MATLAB files (Atzori et al.): one per user and exercise or, in DB6, per user and session."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emg.data.names import natural
from emg.data.recording import Description, Recording, Span
from emg.errors import InputError
from emg.readers.base import Findings, Reader
from emg.readers.formats.matlab import load_mat
from emg.readers.source import File
from emg.readers.tables.array_sheet import intact_rows, is_numeric
from emg.readers.tables.channels import channel_of
from emg.readers.tables.spans import constant_stretches, within

_PATH = re.compile(r"/S(?P<user>\d+)_(?=.*A(?P<session>\d+))(?=.*E(?P<exercise>\d))[AE]\d+_[AE]\d+\.mat$")
_DB6_PATH = re.compile(r"/S(?P<user>\d+)_(?P<session>D\d+_T\d+)\.mat$")
_MOVEMENTS_BEFORE = {"2": 12, "3": 29}
_FORCE_CODES = (1, 2, 4, 6, 8, 9, 16, 32, 40)
"""Exercise 3 of DB2 and DB3 has nine patterns of force. Some files give them these codes, and others 41 to 49."""
_FIRST_FORCE, _FORCE_CHANNELS = 41, 12
_RATES_HZ = {10: 100.0, 12: 2000.0}
"""By the number of channels, for DB1 and for DB2, DB3 and DB7. The files of DB4 and DB5 state theirs."""
_DB6_RATE_HZ = 2000.0
_MOST_UNLABELLED = 0.02
_CORRECTED, _PROMPTED = ("restimulus", "rerepetition"), ("stimulus", "repetition")


class NinaPro(Reader):
    """`S1_A1_E1.mat` and the like, of one of DB1 to DB7. Only DB1 is tested on real recordings.

    The labels are `restimulus`, or else `stimulus`, numbered on through the exercises; force patterns are 41 to 49.
    Rest belongs to the next repetition. Signal beyond the labels and DB6's two empty columns are dropped. Without
    `frequency`, 10 channels mean 100 Hz, and 12 channels or DB6 mean 2,000 Hz.
    """

    name = "ninapro"

    def select(self, files: Sequence[File]) -> list[File]:
        selected: dict[tuple[str, ...], File] = {}
        for file in files:
            if found := _PATH.search(file.location) or _DB6_PATH.search(file.location):
                if other := selected.get(found.groups()):
                    raise InputError(
                        f"{other.name} and {file.name} have the same user and exercise. Each NinaPro database "
                        "numbers its own people from 1, so prepare one database at a time."
                    )
                selected[found.groups()] = file.with_fields(**found.groupdict())
        return list(selected.values())

    def read(self, file: File, findings: Findings) -> Iterator[Recording]:
        variables = load_mat(file, ["emg", *_CORRECTED, *_PROMPTED, "frequency"])
        emg = variables.get("emg")
        if not isinstance(emg, np.ndarray) or not is_numeric(emg) or emg.ndim != 2:
            raise InputError(f"{file.name}: has no matrix 'emg'.")
        names = _CORRECTED
        if not np.asarray(variables.get("restimulus", ())).size and "stimulus" in variables:
            names = _PROMPTED
            findings.notes.append(
                "Files without corrected labels (restimulus) were labelled by the prompts (stimulus)."
            )
        labels, reps = (_counts(variables, name, len(emg), file) for name in names)
        length = min(len(emg), len(labels), len(reps))
        if length < max(len(emg), len(labels), len(reps)):
            findings.notes.append("Where the signal and its labels differ in length, both were cut to the shorter.")
        emg, labels, reps = emg[:length], labels[:length], reps[:length]
        is_db6 = "exercise" not in file.fields
        if isinstance(frequency := variables.get("frequency"), int | float):
            findings.rate_hz = float(frequency)
        elif self.options.rate_hz is None:
            findings.rate_hz = _DB6_RATE_HZ if is_db6 else _RATES_HZ.get(emg.shape[1])
        intact = intact_rows(emg, findings)
        if is_db6:  # its 14 electrodes are stored in 16 columns
            for column, values in enumerate(emg[intact].T):
                findings.channels.append(channel_of(column, None, "", "signal" if values.any() else "steady", values))
        has_forces = emg.shape[1] == _FORCE_CHANNELS and "frequency" not in variables
        spans = _spans(_numbered_on(labels, file.fields.get("exercise", ""), has_forces), reps)
        user, session = file.fields["user"], file.fields["session"]
        for start, stop in constant_stretches(intact):
            if intact[start]:
                yield Recording(user, session, emg[start:stop], within(spans, start, stop), file.name)

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        return Description(self.name, rate_hz, ("rest", *sorted(gestures - {"rest"}, key=natural)), "rest")


def _counts(variables: Mapping[str, object], name: str, length: int, file: File) -> np.ndarray:
    """A vector of labels or repetitions. Some of the published ones are slightly shorter than the signal."""
    values = np.asarray(variables.get(name))
    if not is_numeric(values) or values.ndim != 1 or abs(len(values) - length) > max(1, _MOST_UNLABELLED * length):
        raise InputError(f"{file.name}: '{name}' does not hold one number for each of the {length} samples.")
    if not (whole := (values >= 0) & (values < 128) & (values == np.round(values))).all():
        raise InputError(f"{file.name}: row {whole.argmin() + 1}: '{name}' holds {values[whole.argmin()]}.")
    return values.astype(np.int64)


def _numbered_on(labels: np.ndarray, exercise: str, has_forces: bool) -> np.ndarray:
    """`labels` in the one numbering that runs on through the exercises. Some databases start again at 1."""
    found = set(np.unique(labels).tolist()) - {0}
    # An amputee may have stopped early, so the codes need not all be there. But grasps also start 1, 2.
    if exercise == "3" and found <= set(_FORCE_CODES) and (has_forces or (len(found) > 2)):
        return np.where(labels > 0, _FIRST_FORCE + np.searchsorted(_FORCE_CODES, labels), 0)
    if exercise == "3" and has_forces and found == set(range(1, len(_FORCE_CODES) + 1)):
        return np.where(labels > 0, _FIRST_FORCE + labels - 1, 0)
    before = _MOVEMENTS_BEFORE.get(exercise, 0)
    return np.where(labels > 0, labels + before, 0) if any(label <= before for label in found) else labels


def _spans(labels: np.ndarray, reps: np.ndarray) -> list[Span]:
    """The spans of a file. Rest belongs to the repetition that follows it, and the final rest to the one before."""
    moving = reps[labels > 0]
    rep = max(0, int(moving[-1]) - 1) if len(moving) else 0
    spans = []
    for start, stop in reversed(constant_stretches(labels, np.where(labels > 0, reps, 0))):
        if labels[start]:
            rep = max(0, int(reps[start]) - 1)
        spans.append(Span(start, stop, str(labels[start]) if labels[start] else "rest", rep))
    return spans[::-1]
