"""What a test says of a config in use, from counts that are small enough to follow."""

import pytest
from fake_search import fake_search, fake_test
from printing import details_of, screen_of

from emg.config import Limits, Objective
from emg.evaluation.control import ControlCounts
from emg.evaluation.measurements import Measurements
from emg.evaluation.outcome import Outcome
from tuner.evaluation.results import result_rows, results_of
from tuner.tracking.final_tests import FinalTestMirror, run_ids_of
from tuner.tracking.store import open_client


def counts(rest_recall, fist_recall):
    return [[rest_recall, 10 - rest_recall], [10 - fist_recall, fist_recall]]


def measured(seed):
    """Only `ta` has a recorded onset, and only with the second seed."""
    shuffled = {"ta": counts(10, 10), "tb": counts(8, 8 - 4 * seed)}
    outcome = Outcome(
        scenarios={"mostly_rest": {"ta": counts(6 + 2 * seed, 5), "tb": counts(9, 1)}, "shuffled": shuffled},
        control={
            "ta": ControlCounts(rest_s=60, false_activations=2 * seed, onsets=seed, onset_delays_ms=240 * seed),
            "tb": ControlCounts(rest_s=30, false_activations=2, gestures=4, found=3 + seed, doubled=1),
        },
        background={
            "p": ControlCounts(rest_s=60, false_activations=4 + 4 * seed),
            "q": ControlCounts(rest_s=60, event_rest_s=60, false_events=seed),
        },
    )
    return Measurements(variants={"raw": shuffled}, outcome=outcome)


@pytest.fixture
def folder(tmp_path):
    """One config with two seeds, which was searched for its worst scenario and within limits."""
    folder = fake_test(fake_search(tmp_path, 1, ["a", "b"], gestures=["rest", "fist"]))
    header = folder.test()
    goal = Objective(scenarios="worst", limits=Limits(false_activations_per_min=2.75, delay_ms=250))
    header.configs, header.seeds = [header.configs[0].model_copy(update={"objective": goal, "baseline": None})], 2
    folder.save_header(header)
    for seed, trial in enumerate(folder.trials()):
        folder.save_trial(trial.model_copy(update={"seed": seed, "tested_config": 0, "test": measured(seed)}))
    return folder


def test_seeds_are_averaged_user_by_user_and_the_top_level_stays_shuffled(folder):
    result = results_of(folder)[0].model_dump()
    assert (result["objective"], result["users"]) == (pytest.approx(0.7), {"tb": pytest.approx(0.7), "ta": 1})
    assert list(result["scenarios"]) == ["shuffled", "mostly_rest"]
    scenario = result["scenarios"]["mostly_rest"]
    assert scenario.pop("users") == pytest.approx({"tb": 0.5, "ta": 0.6})
    expected = {"objective": 0.5, "mean": 0.55, "std": 0.05, "worst": 0.5, "rest_called_gesture": 0.2}
    assert scenario == pytest.approx(expected)
    assert [result["metrics"][user]["false_activations_per_min"] for user in ("ta", "tb")] == [1, 4]
    assert (result["control"]["false_activations_per_min"], result["control"]["onset_delay_ms"]) == (2.5, 240)
    assert result["background"] == {
        "false_activations_per_min": 3,
        "people": {"p": 6, "q": 0},
        "false_events_per_hour": 30,
    }
    assert (result["control"]["events_found"], result["metrics"]["ta"]["events_found"]) == (0.875, None)


def test_it_is_printed_with_a_warning_of_the_broken_limit(folder):
    assert "Note: On the test users, fake/1.yaml breaks the limits" in screen_of(folder.path.name, folder.results)
    text = " ".join(details_of(folder.path.name, folder.results).split())
    assert "mostly_rest 50.0% 55.0% 5.0% 50.0% 20.0%" in text
    assert "control: false activations per minute 2.5, onset delay 240 ms" in text and "in another lab" in text
    assert "events: gestures found 87.5%, gestures that set off a wrong event 0.0%, found twice or more 25.0%" in text
    assert "30 false events per hour" in text
    assert "breaks the limits of at most 2.75" in text and "it has 3 false activations per minute and 240 ms" in text


@pytest.mark.parametrize(("wrong", "is_said"), [(1, False), (2, True)])
def test_many_wrong_events_are_on_the_last_screen(folder, wrong, is_said):
    for trial in folder.trials():
        trial.test.outcome.control["tb"].wrong = wrong
        folder.save_trial(trial)
    screen = screen_of(folder.path.name, folder.results)
    assert (f"Note: Live, {wrong / 4:.0%} of gestures would set off a wrong event" in screen) == is_said


def test_it_reaches_the_csv_and_mlflow(folder):
    row = result_rows([folder])[0]
    assert (row["user"], row["balanced_accuracy"], row["onset_delay_ms"]) == ("ta", 1, 240)
    assert (row["mostly_rest_balanced_accuracy"], row["mostly_rest_objective"]) == pytest.approx((0.6, 0.5))
    client = open_client(folder.results)
    FinalTestMirror(client, folder).sync()
    metrics = client.get_run(run_ids_of(folder)[0]).data.metrics
    expected = {"mostly_rest_mean": 0.55, "mostly_rest_rest_called_gesture": 0.2, "false_activations_per_min": 2.5}
    expected |= {"background_false_activations_per_min": 3, "meets_limits": 0}
    assert {name: metrics[f"test_{name}"] for name in expected} == pytest.approx(expected)


def test_data_without_rest_has_no_errors_at_rest(folder):
    header = folder.test()
    header.data.rest = None
    folder.save_header(header)
    assert results_of(folder)[0].scenarios["shuffled"].rest_called_gesture is None


@pytest.mark.parametrize(("most", "meets"), [(0.5, True), (0.4, False)])
def test_a_limit_on_events_is_held_against_the_test_peoples_mean(folder, most, meets):
    header = folder.test()
    header.configs[0].objective = Objective(limits=Limits(false_events_per_min=most))
    folder.save_header(header)
    (result,) = results_of(folder)
    assert result.meets_limits is meets
    assert any("0.5 false events per minute" in warning for warning in result.warnings) is not meets
