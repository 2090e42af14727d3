"""The orders in which sessions are played, and that their scores are those of a stream."""

import itertools

import numpy as np
import pytest
from small import data_set, last_report, quick

from emg.config import SCENARIOS, Objective
from emg.data.recording import Span, Split
from emg.data.simulate import simulate
from emg.decoding.model import load_model
from emg.evaluation.metrics import confusion
from emg.evaluation.scenarios import clips_of
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import preprocessor_for

ADAPTIVE = {"norm__kind": "running", "align__enabled": True, "adapt": 1, "smooth_ms": 150, "window__stride_ms": 50}


def played(data, scenario, session=0, seed=0, config=None):
    config = config or quick()
    input_cache = InputCache(data, preprocessor_for(config, data))
    return clips_of(scenario, input_cache, session, np.ones(len(data.spans), bool), config, seed)


def gestures_of(data, clips):
    return [int(data.spans["gesture"][clip.recording]) for clip in clips]


def test_blocked_plays_rest_and_then_one_gesture_after_another(cohort):
    blocks = [(g, len(list(run))) for g, run in itertools.groupby(gestures_of(cohort, played(cohort, "blocked")))]
    assert blocks[0] == (0, 3) and sorted(blocks) == [(gesture, 3) for gesture in range(5)]


def test_mostly_rest_has_four_times_the_rest_before_each_gesture(cohort):
    clips = played(cohort, "mostly_rest")
    gestures = np.reshape(gestures_of(cohort, clips), (12, 5))
    assert not gestures[:, :4].any() and np.bincount(gestures[:, 4]).tolist() == [0, 3, 3, 3, 3]
    assert np.reshape([clip.scored for clip in clips], (12, 5)).sum(1).tolist() == [2] * 12


def test_few_gestures_takes_rest_and_two_gestures_in_turn(cohort):
    rest, first, second = (gestures := gestures_of(cohort, played(cohort, "few_gestures")))[:3]
    assert gestures == [0, first, second] * 3 and len({rest, first, second}) == 3


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_seed_decides_the_order(cohort, scenario):
    assert played(cohort, scenario) == played(cohort, scenario) != played(cohort, scenario, seed=1)


def test_a_recording_that_holds_several_gestures_is_played_span_by_span(tmp_path):
    spans = [Span(0, 4000, "rest"), Span(4000, 5000, "a"), Span(5001, 6000, "b")]
    clips = played(data_set(tmp_path, [("1", np.ones((6000, 2)), spans)]), "blocked")
    bounds = [(0, 495), (495, 990), (990, 1486), (1486, 1981), (2000, 2481), (2501, 2981)]
    assert sorted((clip.first, clip.stop) for clip in clips) == bounds


def test_without_rest_the_scenarios_order_the_gestures_alone(tmp_path):
    recordings = [("1", np.ones((100, 2)), [Span(0, 100, name)]) for name in "abcabc"]
    data = data_set(tmp_path, recordings, classes=("a", "b", "c"))
    assert [len(played(data, scenario)) for scenario in SCENARIOS] == [6, 6, 6, 4]


@pytest.mark.parametrize("values", [{}, {"memory__enabled": True, "reject": {"threshold": 0.5, "hold_ms": 100}}])
def test_every_scenario_is_scored_as_a_stream_would_decide(values, tmp_path):
    data = simulate(tmp_path, users=8, reps=2, turned=0.5)
    config = quick(window__rest_thinning=1, window__crop=False, **ADAPTIVE, **values)
    report = last_report(config, data, final=True)
    (tmp_path / "model.pt").write_bytes(report.checkpoint)
    model, user = load_model(tmp_path / "model.pt"), data.split.test[0]
    for scenario in SCENARIOS:
        stream, counts = model.stream(), 0
        for clip in played(data, scenario, data.users.index(user), config=config):
            stream.new_recording()
            decided = stream.push(data.samples(clip.recording)).gestures
            counts += clip.scored * confusion(np.full(len(decided), data.spans["gesture"][clip.recording]), decided, 5)
        assert counts.tolist() == report.result["outcome"]["scenarios"][scenario][user], scenario


def test_validation_plays_the_scenarios_only_if_asked_and_thinly(cohort):
    plain, every = (last_report(quick(), cohort, objective=Objective(scenarios=s)) for s in ("shuffled", "worst"))
    assert (tuple(plain.outcome.scenarios), tuple(every.outcome.scenarios)) == (("shuffled",), SCENARIOS)
    windows = {name: np.sum(list(users.values())) for name, users in every.outcome.scenarios.items()}
    assert sum(windows.values()) < 1.6 * windows["shuffled"]


def test_validation_does_not_thin_what_would_hide_a_long_smoothing(cohort):
    config = quick(smooth_ms=300, window__stride_ms=50, val_every=2, window__rest_thinning=1)
    scenarios = last_report(config, cohort, objective=Objective(scenarios="mean")).outcome.scenarios
    assert np.sum(list(scenarios["blocked"].values())) == np.sum(list(scenarios["shuffled"].values()))


def test_spans_shorter_than_a_window_are_tested_in_shuffled_alone(tmp_path):
    spans = [Span(35 * index, 35 * (index + 1), ("rest", "a", "b")[index % 3]) for index in range(30)]
    signals = np.random.default_rng(0).normal(size=(3, 1050, 4))
    recordings = [(user, signal, spans) for user, signal in zip("xyz", signals, strict=True)]
    data = data_set(tmp_path, recordings, split=Split(("x",), ("y",), ("z",)))
    result = last_report(quick(window__labels="majority"), data, final=True).result
    assert list(result["outcome"]["scenarios"]) == ["shuffled"]
