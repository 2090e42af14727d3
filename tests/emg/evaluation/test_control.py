"""The measures of control, against cases worked out by hand and against LibEMG."""

import numpy as np
import pytest
from oracle import import_libemg

from emg.config import Config, Limits, Objective
from emg.evaluation.control import UNLABELLED, ControlCounts, ScoredRepetition, count_control, count_events
from emg.evaluation.outcome import Outcome


def counted(decided, truth, repetitions=(), step_ms=50):
    decided, truth = (np.array([UNLABELLED if c == "." else int(c) for c in text]) for text in (decided, truth))
    return count_control(decided, np.zeros(len(decided), bool), truth, list(repetitions), 0, step_ms)


@pytest.mark.parametrize(
    ("decided", "truth", "expected"),
    [
        ("01000", "00000", 0),  # 50 ms
        ("01100", "00000", 1),
        ("11220", "00000", 2),
        ("01210", "00000", 0),  # 150 ms, but of no one gesture
        ("11110", "11000", 0),  # a late release
        ("11220", "11000", 1),
        ("01111", "00111", 0),  # only 50 ms of it lie in rest
        ("01110", "0...0", 0),
    ],
)
def test_a_false_activation_is_a_run_of_one_gesture_that_lasts_100_ms_in_rest(decided, truth, expected):
    assert counted(decided, truth).false_activations == expected


def test_false_activations_are_per_minute_of_rest():
    counts = counted("0110" + "1" * 10, "0000" + "1" * 10) + counted("00", "00")
    assert counts.measures()["false_activations_per_min"] == pytest.approx(60 / 0.3)


def test_onset_delay_and_accuracy_per_gesture():
    repetitions = [
        # right after two more steps, and by two active decisions to one
        ScoredRepetition(1, slice(0, 6), slice(1, 6), 20),
        ScoredRepetition(2, slice(6, 9), slice(6, 9), 20),  # never right
        ScoredRepetition(2, slice(9, 12), slice(0), 0),  # its start was not recorded
        ScoredRepetition(0, slice(12, 14), slice(0), 0),
    ]
    measures = counted("00211000102200", "11111122222200", repetitions).measures()
    assert (measures["onset_delay_ms"], measures["gesture_accuracy"]) == (120, 3 / 4)


def test_what_was_not_measured_is_none():
    assert set(ControlCounts().measures().values()) == {None}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_active_error_instability_and_rejection_rate_are_libemgs(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(4, size=20).repeat(15)
    predicted = np.where(rng.random(300) < 0.3, rng.integers(4, size=300), truth)
    rejected = rng.random(300) < 0.2
    metrics = import_libemg().offline_metrics.OfflineMetrics()
    theirs = metrics.extract_offline_metrics(
        ["AER", "INS", "REJ_RATE"], truth, np.where(rejected, -1, predicted), null_label=2
    )
    ours = count_control(np.where(rejected, 2, predicted), rejected, truth, [], 2, 10).measures()
    assert [ours[name] for name in ("active_error", "instability", "rejection_rate")] == pytest.approx(
        list(theirs.values())
    )


def confusions(**accuracies):
    return {user: [[hits, 100 - hits], [100 - hits, hits]] for user, hits in accuracies.items()}


@pytest.mark.parametrize(
    ("scenarios", "expected"), [("shuffled", [0.9, 0.6]), ("mean", [0.7, 0.7]), ("worst", [0.5, 0.6])]
)
def test_a_user_stands_for_their_mean_or_worst_scenario(scenarios, expected):
    outcome = Outcome(scenarios={"shuffled": confusions(a=90, b=60), "blocked": confusions(a=50, b=80)})
    assert list(outcome.accuracies(Objective(scenarios=scenarios)).values()) == pytest.approx(expected)


def test_limits_are_held_against_the_worse_of_rest_and_background_and_the_measured_delay():
    config, limits = Config(smooth_ms=200, reject={"hold_ms": 250}), Limits(false_activations_per_min=4, delay_ms=300)
    calm, busy = (ControlCounts(rest_s=60, false_activations=count) for count in (1, 6))
    quick = calm + ControlCounts(onsets=2, onset_delays_ms=500)
    assert Outcome(control={"a": quick}).excess(limits, config) == 0
    assert Outcome(control={"a": quick}, background={"p": busy}).excess(limits, config) == 0.5
    assert Outcome(control={"a": calm}).excess(limits, config) == 0.5  # no onset: 100 + 100 + 250 ms by design


def test_false_events_are_limited_by_an_upper_bound_and_late_gestures_by_their_mean():
    def excess(rates, in_time=(8, 8)):
        background = {str(who): ControlCounts(event_rest_s=60, false_events=rate) for who, rate in enumerate(rates)}
        control = {str(who): ControlCounts(gestures=10, in_time=count) for who, count in enumerate(in_time)}
        limits = Limits(false_events_per_min=4, events_in_time=0.8)
        return Outcome(control=control, background=background).excess(limits, Config())

    assert excess([3, 3, 3]) == excess([4]) == 0
    assert excess([1, 3, 5]) == pytest.approx((3 + 2.92 * 2 / 3**0.5 - 4) / 4, abs=1e-4)  # t is 2.92 for three people
    assert excess([0], in_time=(5, 9)) == pytest.approx(0.5)  # 30% are late, of the 20% that may be


def test_events_found_wrong_doubled_and_false():
    """A digit lasts 100 ms, so each is recognised at once."""
    decided = "0110001" + "0000000022" + "2002" + "0300" + "1111" + "0003"
    truth = "1111111" + "2222222222" + "0000" + "1111" + "1111" + "00.."
    decided, truth = (np.array([UNLABELLED if c == "." else int(c) for c in text]) for text in (decided, truth))
    repetitions = [
        ScoredRepetition(1, slice(1, 7), slice(0, 7), 20),  # doubled, and first found after 120 ms
        ScoredRepetition(2, slice(7, 17), slice(7, 17), 20),  # found after 820 ms; it lingers into rest
        ScoredRepetition(0, slice(17, 21), slice(0), 0),
        ScoredRepetition(1, slice(21, 25), slice(21, 25), 20),  # missed, and wrong
        ScoredRepetition(1, slice(25, 29), slice(0), 500),  # in time by its first window, but it has no delay
    ]
    assert count_events(decided, truth, repetitions, 0, 100).event_measures() == {
        "events_found": 3 / 4,
        "events_wrong": 1 / 4,
        "events_doubled": 1 / 4,
        "events_in_time": 2 / 4,
        "event_delay_ms": 470,
        "false_events_per_hour": 0,
    }
    decided[18] = 3
    assert count_events(decided, truth, [], 0, 100).event_measures()["false_events_per_hour"] == pytest.approx(12000)


def test_counts_from_before_events_were_scored_claim_none():
    assert set(ControlCounts(rest_s=60, repetitions=3, onsets=3).event_measures().values()) == {None}
