"""Checking, before anything is trained, that users can be scored after a calibration."""

from collections.abc import Sequence

import numpy as np

from emg.config import Config, Objective
from emg.data.names import some
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.errors import InputError
from tuner.spaces.document import Document, note
from tuner.spaces.validation import located


def repetition_counts(given: int | str | Sequence[int] | None) -> list[int]:
    """The numbers in `--calibrate`, in rising order."""
    if given is None:
        return []
    parts = given if isinstance(given, Sequence) and not isinstance(given, str) else str(given).split(",")
    if not all(str(part).strip().isdecimal() and int(part) > 0 for part in parts):
        raise InputError(f"--calibrate takes numbers of repetitions from 1 up, such as 1 or 1,2, not {given!r}.")
    return sorted({int(part) for part in parts})


def too_few_text(users: Sequence[str], count: int) -> str:
    return (
        f"Too few repetitions to be scored after a calibration: {some(users)}. That takes "
        f"{count} of each gesture in the first session, and one more or a later session."
    )


def check_repetitions(data: DataSet, config: Config, parts: Sequence[np.ndarray], count: int) -> None:
    """Note the users who lack `count` repetitions, and refuse if all do in one of the `parts`, which mask spans."""
    from emg.evaluation.calibration_split import calibration_splits
    from emg.signal.preprocessor import preprocessor_for

    if (kind := config.split.kind) != "users":
        raise InputError(f"calibrating is for strangers, so it needs split.kind: users, not {kind}.")
    preprocessor, short = preprocessor_for(config, data), []
    for spans in parts:
        found = calibration_splits(data, spans, count, preprocessor)
        if not any(found.values()):
            raise InputError(too_few_text(list(found), count))
        short += [user for user, split in found.items() if split is None]
    if short:
        note(too_few_text(short, count))


def check_calibrated_goal(goal: Objective, config: Config, data: DataSet, document: Document, key: str) -> None:
    """Refuse an objective after calibration, written at `key`, that validation could not measure."""
    if not goal.calibrate:
        return
    with located(document, key):
        if goal.limits.enabled:
            raise InputError("leaves gaps in the recordings, so limits cannot be checked. Leave out one of the two.")
        parts = [fold.val.spans for fold in folds_of(data, config.split) if fold.val]
        check_repetitions(data, config, parts, goal.calibrate)
