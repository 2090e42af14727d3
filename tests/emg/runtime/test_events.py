"""Gesture events, from decisions that are written out with one digit per 50 ms. 0 is rest."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emg.errors import InputError
from emg.runtime.classification import Classifier
from emg.runtime.decision import Rejector
from emg.runtime.events import EventDetector, Wake
from emg.runtime.filtering import Windower
from emg.runtime.normalisation import FixedScaling
from emg.runtime.stream import Stream
from emg.runtime.windows import Windowing


def stream_of(wake=None, rest=0):
    """Each sample is a window, and is its own probabilities."""
    windowing, scaling = Windowing(20, 4, 1, 1), FixedScaling(np.array([[0] * 4, [1] * 4]))
    stages = [Windower(windowing), scaling, Classifier(lambda windows: windows[:, 0], 4), Rejector(0, 0, rest, 50)]
    return Stream([*stages, EventDetector(windowing, rest, wake)], windowing, rest)


def signal(digits, chance=0.7):
    return np.where(np.eye(4)[[int(digit) for digit in digits]], chance, (1 - chance) / 3)


def spans(events):
    """Each event's gesture, and the positions of its first and last digit."""
    return [(each.gesture, round(each.start_s * 20) - 1, round(each.end_s * 20) - 1) for each in events]


def events_of(digits, **options):
    stream = stream_of(**options)
    return spans(stream.push(signal(digits)).events + stream.finish())


@pytest.mark.parametrize(
    ("digits", "expected"),
    [
        ("0000", []),
        ("01010203", []),  # none lasts 100 ms
        ("0110", [(1, 1, 2)]),
        ("11000001", [(1, 0, 7)]),  # a break of 250 ms
        ("1100000011", [(1, 0, 1), (1, 8, 9)]),
        ("112131", [(1, 0, 5)]),
        ("1112233", [(1, 0, 2), (2, 3, 4), (3, 5, 6)]),
    ],
)
def test_each_gesture_is_one_event(digits, expected):
    assert events_of(digits) == expected


def test_without_rest_every_gesture_is_an_event():
    assert events_of("0011", rest=None) == [(0, 0, 1), (1, 2, 3)]


def test_an_onset_comes_at_once_and_its_event_after_the_release():
    stream = stream_of()
    assert stream.push(signal("02", 0.6)).onsets == ()
    found = stream.push(signal("2", 0.8))
    assert found.events == () and [astuple(each) for each in found.onsets] == [(2, 0.1, 0.15, None, pytest.approx(0.7))]
    found = stream.push(signal("2200000", 0.9))
    assert found.events == found.onsets == ()
    (event,) = stream.push(signal("0")).events
    assert astuple(event) == (2, 0.1, 0.15, 0.25, pytest.approx(0.8)) and stream.finish() == ()


def test_a_gap_neither_doubles_a_gesture_nor_sets_the_clock_back():
    stream = stream_of()
    stream.push(signal("011"))
    stream.new_recording()
    assert spans(stream.push(signal("1122")).events + stream.finish()) == [(1, 1, 4), (2, 5, 6)]
    stream.push(signal("33"))
    stream.reset()
    assert spans(stream.push(signal("11")).events + stream.finish()) == [(1, 0, 1)]


def test_gestures_count_only_for_a_while_after_the_wake_gesture():
    asleep = "11" + "3" * 19 + "22"  # the wake gesture must last a second
    assert events_of(asleep, wake=Wake(3, 0.5)) == []
    awake = "3" * 20 + "11" + "0" * 6 + "2222" + "11"
    assert events_of(asleep + awake, wake=Wake(3, 0.5)) == [(3, 23, 42), (1, 43, 44), (2, 51, 54)]


@pytest.mark.parametrize(
    ("name", "seconds", "message"),
    [("fst", 5, "Did you mean 'fist'"), ("rest", 5, "'rest' is none"), ("fist", 0, "above 0"), ("fist", np.nan, "nan")],
)
def test_a_wrong_wake_gesture_is_refused(name, seconds, message):
    with pytest.raises(InputError, match=message):
        Wake.named(name, seconds, ("rest", "fist"), 0)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.sampled_from("0123"), st.sampled_from([1, 1, 2, 5, 21])), min_size=3, max_size=12),
    st.sampled_from([None, Wake(3, 0.5)]),
    st.integers(1, 7),
)
def test_the_events_are_the_same_in_any_chunks(runs, wake, size):
    samples = signal("".join(digit * count for digit, count in runs))
    whole, stream = stream_of(wake).push(samples), stream_of(wake)
    parts = [stream.push(samples[first : first + size]) for first in range(0, len(samples), size)]
    for kind in ("onsets", "events"):
        expected = [pytest.approx(astuple(each)) for each in getattr(whole, kind)]
        assert [astuple(each) for part in parts for each in getattr(part, kind)] == expected
    assert len(whole.onsets) == len(whole.events + stream.finish())
