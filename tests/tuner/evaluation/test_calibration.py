"""`test --calibrate` and `search.calibrate`, with real trainings that run here without Ray."""

from pathlib import Path

import numpy as np
import pytest
from in_process import run_in_process
from mlflow import MlflowClient
from printing import details_of, screen_of
from small import data_set

import tuner
from emg.config import SCENARIOS, Config, Objective
from emg.data.recording import Recording, Span, Split
from emg.data.store import Contents, write_contents
from emg.errors import InputError
from emg.evaluation import calibrated
from emg.evaluation.calibrated_user import CalibratedUser
from emg.evaluation.calibration_split import calibration_splits
from emg.evaluation.measurements import Pictures
from emg.signal.preprocessor import preprocessor_for
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.evaluation.calibration import advice_text, calibration_result, gain_text
from tuner.evaluation.results import FinalTestOutcome
from tuner.reporting.page import report_page
from tuner.spaces.loading import load_space
from tuner.store.records import Folder
from tuner.tracking.final_tests import FinalTestMirror, run_ids_of

CLASSES = ("rest", "a", "b")
CONFIG = {"model": "power_lda", "window": {"stride_ms": 100, "rest_thinning": 1}}


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        patch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
        yield


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """`odd` and `val` make each gesture as others make the other. Only `odd` comes back, and `brief` leaves early."""
    rng, gains = np.random.default_rng(0), np.array([[2, 2, 2], [30, 8, 2], [2, 8, 30]])
    sessions = {"1": [3], "2": [3], "val": [3], "usual": [3], "odd": [3, 1], "brief": [2]}
    recordings = [
        Recording(user, str(session), rng.normal(size=(300, 3)) * gain, (Span(0, 300, name, rep),), "made")
        for user, counts in sessions.items()
        for session, count in enumerate(counts)
        for rep in range(count)
        for name, gain in zip(CLASSES, gains[[0, 2, 1]] if user in ("odd", "val") else gains, strict=True)
    ]
    split = Split(("1", "2"), ("val",), ("usual", "odd", "brief"))
    about = data_set(tmp_path_factory.mktemp("one"), [("1", recordings[0].signal, recordings[0].spans)]).description
    contents = Contents(about, split, recordings, (300 * len(recordings), 3), float)
    return write_contents(tmp_path_factory.mktemp("data"), contents)


def scored(config, data, results, **options):
    (result,) = tuner.test(config, data.path.parent, results=results, progress=False, **options)["results"]
    return result


def points_of(result):
    return {(each["sessions"], each["scenario"], each["repetitions"]): each for each in result["calibration"]["points"]}


def test_users_are_scored_after_repetitions_that_are_never_played(data, tmp_path, monkeypatch, caplog):
    played, decide = set(), calibrated.decide

    def watched(sessions, configs):
        played.update(clip.recording for own in sessions for session in own for clip in session.script.clips)
        return decide(sessions, configs)

    monkeypatch.setattr(calibrated, "decide", watched)
    found = tuner.test(CONFIG, data.path.parent, calibrate="2,1", results=tmp_path, progress=False)
    (result,), spans = found["results"], data.spans
    later = (
        data.recordings["session"] == data.recordings["session"][data.recordings["user"] == data.users.index("odd")][-1]
    )
    left = np.isin(data.span_users, data.positions(["usual", "odd"])) & (spans["rep"] == 2)
    assert played == {*spans["recording"][left], *np.flatnonzero(later)}

    points = points_of(result)
    assert points.keys() == {(when, name, n) for when in ("same", "later") for name in SCENARIOS for n in (1, 2)}
    assert points["same", "blocked", 1]["users"].keys() == {"usual", "odd"}
    for when in ("same", "later"):
        odd = points[when, "shuffled", 1]["users"]["odd"]
        assert odd["stranger"] < 0.4 and min(odd["calibrated"], odd["lda"]) > 0.9
    assert "Too few repetitions to be scored after a calibration: brief" in caplog.text
    assert any("Too few repetitions" in warning for warning in result["warnings"])
    plain = scored(CONFIG, data, tmp_path)
    assert plain["calibration"] is None and plain["scenarios"] == result["scenarios"]
    assert points_of(scored(result["model"], data, tmp_path, calibrate=[1, 2])) == points

    screen, details = screen_of(found["name"], tmp_path), " ".join(details_of(found["name"], tmp_path).split())
    for (when, scenario, count), point in points.items():
        objectives = " ".join(f"{point[kind]['objective']:.1%}" for kind in ("stranger", "calibrated", "lda"))
        sessions, figures = (
            "later sessions" if when == "later" else "first session",
            f"{len(point['users'])} {objectives}",
        )
        assert f"{sessions} {scenario} {count} {figures}" in details
        if (scenario, count) == ("shuffled", 1):  # the rows that a screen always has room for
            assert f"{sessions} {count} {figures}" in screen
    assert "LDA is a simple classifier" in screen and "Note: Too few repetitions" in screen


def test_the_words_on_calibrating_agree_with_each_other_and_name_their_sessions(data, tmp_path):
    never_advising = CONFIG | {"calibration": {"advise_below": 0}}
    (result,) = FinalTestOutcome(
        results=[scored(never_advising, data, tmp_path, calibrate=1)], baselines=[], test_openings=1
    ).results
    advice, odd = advice_text(result.calibration.advice), result.explanations["odd"]
    assert "would ask 0 users to calibrate. It misses 1 who would gain 5 points or more (odd)." in advice
    assert "which their stream does not foresee" in odd and "or calibrate" not in odd
    same, later = (
        f"from {point.stranger.objective:.1%} to {point.calibrated.objective:.1%}"
        for point in result.calibration.points
        if point.scenario == "shuffled"
    )
    assert f"in later sessions {later}, and in the rest of the same session {same}." in gain_text(result.calibration)


def test_in_folds_everyone_is(data, tmp_path):
    points = points_of(scored(CONFIG, data, tmp_path, folds=2, calibrate=1))
    assert points["same", "shuffled", 1]["users"].keys() == set(data.users)


def test_a_search_after_calibration_and_the_test_of_its_export(data, tmp_path, monkeypatch):
    swept = {"calibration": {"model_weight": {"sweep": [60, 1], "default": 60}, "correction": 0}}
    space = {"config": CONFIG | swept, "search": {"calibrate": 1, "ensemble": {"most": 2}}}
    (trial,) = tuner.search(space, data.path.parent, "mine", results=tmp_path, progress=False)["trials"]
    assert trial["objective"] > 0.9 and trial["params"] == {"calibration.model_weight": 1}
    (best,) = tuner.export("mine", tmp_path / "best", results=tmp_path)["configs"]
    result = scored(best["path"], data, tmp_path, name="final", baseline=False)
    point = points_of(result)["same", "shuffled", 1]
    assert result["objective"] < 0.6 and point["calibrated"]["objective"] > 0.9
    assert tuner.load_model(result["model"])._config.calibration.model_weight == 1
    page = report_page(Folder(tmp_path / "mine"))
    first_screen = page.partition('id="summary"')[2].partition("</section>")[0]
    assert f"to {100 * point['calibrated']['objective']:.1f}%." in first_screen
    assert 'data-chart="sessions"' in page
    assert "After a calibration" in page and "Not strangers&#39; scores" in page

    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    monkeypatch.setattr("tuner.reporting.result_charts.result_charts", lambda *_: {})
    Path(result["model"]).unlink()  # logging it takes seconds
    client, folder = MlflowClient((tmp_path / "runs").as_uri()), Folder(tmp_path / "_tests/final")
    FinalTestMirror(client, folder).sync()
    curve = client.get_metric_history(run_ids_of(folder)[0], "test_calibrated_same_shuffled_objective")
    assert {each.step: each.value for each in curve} == {
        0: point["stranger"]["objective"],
        1: point["calibrated"]["objective"],
    }


def test_what_cannot_be_calibrated_is_refused_before_training(data, tmp_path):
    for config, counts, message in [
        (CONFIG, "1,x", "takes numbers of repetitions"),
        (CONFIG, 0, "takes numbers of repetitions"),
        (CONFIG, 4, "--calibrate 4, for config-1: Too few repetitions .*odd"),
        (CONFIG | {"split": {"kind": "rows"}, "window": {"stride_ms": 200}}, 1, "needs split.kind: users"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(config, data, tmp_path, calibrate=counts)
    assert not list(tmp_path.iterdir())
    for overrides, message in [
        ({"search.calibrate": 3}, "search.calibrate: Too few repetitions .*val"),
        ({"search.calibrate": 1, "search.limits.delay_ms": 300}, "limits cannot be checked"),
        ({"calibration.correction": {"uniform": [0, 0.9]}}, "needs search.calibrate"),
    ]:
        with pytest.raises(InputError, match=message):
            load_space(CONFIG, data, overrides)


def test_unusable_repetitions_are_passed_over_and_some_rest_is_left(tmp_path):
    noise = np.random.default_rng(0).normal(size=(300, 3))
    signals = [("rest", noise), ("a", noise[:60]), ("a", 0 * noise), *[("a", noise), ("b", noise)] * 2]
    data = data_set(tmp_path, [("1", signal, [Span(0, len(signal), name)]) for name, signal in signals])
    (split,) = calibration_splits(data, np.ones(7, bool), 1, preprocessor_for(Config(), data)).values()
    assert split.calibrating == {1: [3], 2: [4]} and np.flatnonzero(split.scored).tolist() == [0, 1, 2, 5, 6]


def test_the_worth_of_the_advice():
    def user(expected, before, after):
        accuracies = {"same": {"shuffled": {"stranger": before, "calibrated_1": after, "lda_1": 0.5}}}
        return CalibratedUser(accuracies=accuracies, expected_accuracy=expected, advised=expected < 0.85)

    users = {"a": user(0.9, 0.8, 0.9), "b": user(0.6, 0.5, 0.9), "c": user(0.8, 0.7, 0.9), "d": user(1, 0.9, 1)}
    advice = calibration_result([users], [1], Objective(k=0)).advice
    assert advice.advised == ["b", "c"]
    assert (advice.correlation, advice.excess, advice.quarter_share) == pytest.approx((1, 0.1, 0.5))
    objectives = advice.objective_if_none, advice.objective_if_advised, advice.objective_if_all
    assert objectives == pytest.approx((0.725, 0.875, 0.925))
