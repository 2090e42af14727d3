"""For a test of a calibrated model: who its wearer is, and which of their repetitions it was calibrated with."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emg.data.marks import recording_marks
from emg.data.names import canonical, some
from emg.data.store import DataSet
from emg.decoding.model import ModelFile
from emg.errors import InputError, did_you_mean
from tuner.formatting.words import counted


def wearer_of(path: Path, data: DataSet, strangers: list[str], named: str | None) -> str:
    """The user who is `named`, or else the only one among the `strangers`, whom the model's training never saw."""
    candidates, place = [user for user in data.users if user in strangers], data.path.parent
    if named is None:
        if len(candidates) > 1:
            raise InputError(
                f"{path}: is calibrated for one wearer, and {place} holds the users {some(candidates)}. "
                "Name the wearer with --wearer."
            )
        return candidates[0]
    user = next((user for user in data.users if canonical(user) == canonical(named)), None)
    if user is None:
        raise InputError(f"--wearer: {place} has no user '{named}'. {did_you_mean(str(named), data.users)}")
    if user not in candidates:
        raise InputError(f"--wearer: {path} or its search saw the user {user}, which would flatter their score.")
    return user


def without_calibration_spans(path: Path, model: ModelFile, data: DataSet, wearer: str) -> tuple[DataSet, str]:
    """`data` without the labels of the repetitions that the model was calibrated with, and a sentence on that."""
    if "calibrated_with" not in model:
        return data, (
            "An earlier release calibrated this model, so nothing shows whether it is scored on the repetitions that "
            "it was calibrated with. Calibrate it again to have those left out."
        )
    marks, own = set(model["calibrated_with"]), data.spans_of([wearer])
    used = np.zeros(len(data.spans), bool)
    for span in np.flatnonzero(own):
        recording, start, stop, *_ = data.spans[span].tolist()
        used[span] = not marks.isdisjoint(recording_marks(data.samples(recording)[start:stop]))
    if used[own].all():
        raise InputError(f"{data.path.parent}: holds nothing of {wearer} but what {path} was calibrated with.")
    if not used.any():
        return data, "The repetitions that it was calibrated with were not found in this data set."
    note = f"Not scored: the {counted(int(used.sum()), 'repetition')} that it was calibrated with."
    return replace(data, spans=data.spans[~used]), note
