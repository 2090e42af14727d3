"""The Myo armband data set of Côté-Allard et al."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from emg.data.names import natural
from emg.data.recording import Description, Recording, Span, Split
from emg.data.users import shuffled, split_of
from emg.errors import InputError
from emg.readers.base import Findings
from emg.readers.datasets import myo
from emg.readers.source import File

_GESTURES = (
    "rest",
    "radial deviation",
    "flexion",
    "ulnar deviation",
    "extension",
    "hand close",
    "hand open",
)
_PATH = re.compile(r"/(PreTraining|Evaluation)Dataset/([^/]+)/(training0|Test0|Test1)/classe_(\d+)\.dat$")
_PREFIX = {"PreTraining": "pre-", "Evaluation": "eval-"}  # one name in the two folders is two people
_VAL_SHARE = 6 / 22
_COPIED, _COPIES = "eval-Female0", ("pre-Female7", "pre-Female8", "pre-Female9")


class MyoArmband(myo.MyoReader):
    """`{PreTraining,Evaluation}Dataset/NAME/SESSION/classe_N.dat`. 18 users test, and 6 of the other 22 validate.

    `pre-Female7` to `pre-Female9` are the sessions of `eval-Female0`, so that test user is no stranger.
    """

    name = "myo-armband"
    gestures = _GESTURES

    def select(self, files: Sequence[File]) -> list[File]:
        selected = [
            file.with_fields(user=_PREFIX[found[1]] + found[2], session=found[3], index=found[4])
            for file in files
            if (found := _PATH.search(file.location))
        ]
        return sorted(selected, key=_recorded_order)

    def read(self, file: File, findings: Findings) -> Iterator[Recording]:
        signal = read_dat(file)
        rep, gesture = divmod(int(file.fields["index"]), len(_GESTURES))
        span = Span(0, len(signal), _GESTURES[gesture], rep)
        yield Recording(file.fields["user"], file.fields["session"], signal, (span,), file.name)

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        copies = [user for user in _COPIES if user in users and _COPIED in users]
        note = f"As published, the files of {', '.join(copies)} are copies of test user {_COPIED}'s sessions."
        return replace(super().describe(users, gestures, rate_hz), notes=(note,) if copies else ())

    def split(self, users: Sequence[str]) -> Split:
        test = [user for user in users if user.startswith(_PREFIX["Evaluation"])]
        others = shuffled(set(users) - set(test))
        if not others:
            return super().split(users)
        return split_of(users, others[: round(len(others) * _VAL_SHARE)], test)


def read_dat(file: File) -> np.ndarray:
    """The samples (time, 8) of a file of interleaved little-endian 16-bit integers."""
    content, row_bytes = file.read(), 2 * myo.CHANNELS
    if not content or len(content) % row_bytes:
        raise InputError(f"{file.name}: cut short: {len(content)} bytes are not whole rows of {row_bytes}.")
    signal = np.frombuffer(content, "<i2").reshape(-1, myo.CHANNELS)
    if not (intact := myo.in_range(signal)).all():
        raise InputError(f"{file.name}: row {intact.argmin() + 1}: {myo.OUT_OF_RANGE}.")
    return signal


def _recorded_order(file: File) -> tuple[object, ...]:
    user, session = file.fields["user"], file.fields["session"]
    evaluated = user.startswith(_PREFIX["Evaluation"])
    return evaluated, natural(user), session != "training0", session, int(file.fields["index"])
