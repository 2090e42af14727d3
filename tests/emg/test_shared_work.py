import numpy as np
import pytest

from emg.shared_work import SameObject, SharedWork, digest


def test_a_result_is_computed_once_and_cannot_be_changed():
    work = SharedWork()
    first = work.once("key", lambda: ([np.zeros(3)], 1))
    assert work.once("key", lambda: pytest.fail("it was computed again")) is first
    with pytest.raises(ValueError, match="read-only"):
        first[0][0][0] = 1


def test_what_was_used_longest_ago_makes_room_and_what_is_too_large_displaces_nothing():
    work, made = SharedWork(250_000), []

    def ask(key, size=100_000):
        work.once(key, lambda: made.append(key) or np.zeros(size, np.uint8))

    for key in "abac":
        ask(key)
    ask("huge", 300_000)
    for key in "acb":
        ask(key)
    assert made == ["a", "b", "c", "huge", "b"]


def test_keys_tell_content_shape_type_and_object_apart():
    zeros = np.zeros(4)
    forms = [(zeros,), (zeros + 1,), (zeros.reshape(2, 2),), (zeros.astype(np.int64),), (zeros, None), (None, zeros)]
    assert len({digest(*arrays) for arrays in forms}) == len(forms) and digest(zeros) == digest(zeros.copy())
    assert SameObject(zeros) == SameObject(zeros) != SameObject(zeros.copy())
