import numpy as np
import pytest

from emg.config import Reject
from emg.runtime.decision import Rejector

SURE = {"0": [1, 0, 0], "1": [0, 1, 0], "2": [0, 0, 1], "?": [0.2, 0.5, 0.3]}


@pytest.mark.parametrize(
    ("reject", "windows", "decided", "rejected"),
    [
        ({}, "01?2", "0112", "...."),
        ({"threshold": 0.6}, "01?2", "0102", "..x."),
        ({"hold_ms": 20}, "11112220100", "00110020000", "xx..xx..x.."),
        ({"threshold": 0.6, "hold_ms": 10}, "11?11", "01001", "x.xx."),
    ],
)
@pytest.mark.parametrize("cuts", [[], [1, 1, 3], range(12)])
def test_a_gesture_is_withheld_until_it_is_sure_and_has_been_held(reject, windows, decided, rejected, cuts):
    rejector = Rejector(**dict(Reject(**reject)), rest=0, step_ms=10)
    probabilities = np.array([SURE[c] for c in windows])
    gestures, withheld = map(np.concatenate, zip(*map(rejector.decide, np.split(probabilities, cuts)), strict=True))
    assert "".join(map(str, gestures)) == decided
    assert "".join(".x"[int(each)] for each in withheld) == rejected
