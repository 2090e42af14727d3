"""What released versions stored opens whole."""

import json
import shutil

import numpy as np
import pytest
from running import ROOT

import tuner
from emg.data.store import open_dataset
from emg.training.trial import run_trial
from tuner.evaluation.configs import read_request
from tuner.evaluation.results import results_of
from tuner.reporting.page import report_page
from tuner.searching.ensemble import EnsembleMaker, candidates
from tuner.searching.plan import SearchPlan
from tuner.store.records import Folder


def entered(version, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/fixtures" / version, tmp_path / version)
    monkeypatch.chdir(tmp_path / version)  # the records name their data set by a relative path
    return tmp_path / version


@pytest.fixture
def v1(tmp_path, monkeypatch):
    return entered("v1", tmp_path, monkeypatch)


@pytest.fixture
def v2(tmp_path, monkeypatch):
    return entered("v2", tmp_path, monkeypatch)


@pytest.fixture(params=["v1", "v2"])
def stored(request):
    return request.getfixturevalue(request.param)


def assert_stream_goes_on(folder, model):
    """The saved stream of `model` decides as it did in the release that saved it."""
    stream = tuner.load_model(folder / model).stream()
    stream.restore(folder / "stream.npz")
    found = stream.push(open_dataset(folder / "data").signal[-600:]).probabilities[::8]
    np.testing.assert_allclose(found, json.loads((folder / "probabilities.json").read_text()), atol=1e-4)


def test_the_data_set_and_the_model(v1):
    data = open_dataset("data")
    assert (data.signal.shape, len(data.spans), data.split.test, len(data.origins())) == ((4800, 4), 24, ("4",), 24)
    found = tuner.load_model("results/_tests/first/models/0.pt").decide(data.signal[-1200:]).probabilities[::23]
    np.testing.assert_allclose(found, json.loads((v1 / "probabilities.json").read_text()), atol=1e-4)


def test_the_stopped_search_goes_on_from_its_checkpoint(stored):
    found = tuner.status("old", results="results")
    assert (found["state"], [trial["state"] for trial in found["trials"]]) == ("stopped", ["finished", "running"])
    plan = SearchPlan(Folder(stored / "results/old"))
    job = plan.next_job(1)
    before = list(job.record.epochs)
    for report in run_trial(plan.request_for(job), open_dataset("data"), checkpoint=plan.checkpoint(job)):
        plan.on_report(job, report, 0)
    assert before and job.record.epochs[: len(before)] == before
    assert (job.record.state, len(job.record.epochs), plan.next_job(1)) == ("finished", 10, None)


def test_the_exported_config_and_the_test(v1):
    (tested,) = read_request([v1 / "best/1.yaml"], open_dataset("data"), with_baselines=False).configs
    assert (tested.origin.trial, tested.config["adapt"], tested.config["steps"][0]["low_hz"]) == (0, 0.5, 5)
    (result,) = results_of(Folder(v1 / "results/_tests/first"))
    assert result.users == {"4": pytest.approx(0.706, abs=5e-4)}
    assert list(result.scenarios) == ["shuffled"] and result.scenarios["shuffled"].scores == result.scores
    assert (set(result.control.values()), result.background, result.meets_limits) == ({None}, None, None)
    assert "70.6%" in report_page(Folder(v1 / "results/old"))


def test_a_model_with_a_memory_goes_on_from_a_saved_stream(v2):
    assert_stream_goes_on(v2, "results/_tests/first/models/0.pt")


def test_background_scenarios_and_limits(v2):
    data = open_dataset("data")
    assert (data.background.signal.shape, data.background.split.test) == ((2400, 4), ("person1",))
    (tested,) = read_request([v2 / "best/1.yaml"], data, with_baselines=False).configs
    assert (tested.objective.scenarios, tested.objective.limits.false_activations_per_min) == ("mean", 100)
    (result,) = results_of(Folder(v2 / "results/_tests/first"))
    objectives = [scenario.scores.objective for scenario in result.scenarios.values()]
    assert objectives == pytest.approx([0.606, 0.697, 0.742, 0.773], abs=5e-4)
    assert (round(result.background.false_activations_per_min), result.meets_limits) == (31, True)
    assert "77.3%" in report_page(Folder(v2 / "results/old"))


def test_an_ensemble_its_stream_and_the_search_that_chose_it(tmp_path, monkeypatch):
    v3, data = entered("v3", tmp_path, monkeypatch), open_dataset("data")
    assert_stream_goes_on(v3, "results/_tests/first/models/0.pt")
    (tested,) = read_request([v3 / "best/1.yaml"], data, with_baselines=False).configs
    assert [entry["model"] for entry in tested.config["ensemble"]] == ["power_lda"]
    assert "95.5%" in report_page(Folder(v3 / "results/old"))

    plan = SearchPlan(Folder(v3 / "results/old"))
    chosen = EnsembleMaker(plan.checkpoints, plan.header).chosen(candidates(plan.trials, plan.space))
    assert [trial.id for trial in chosen.trials] == plan.trials[3].ensemble_of == [0, 1]
    job = plan.next_job(1)
    for report in run_trial(plan.request_for(job), data, checkpoint=plan.checkpoint(job)):
        plan.on_report(job, report, 0)
    assert (job.record.id, job.record.state, len(job.record.epochs), len(job.record.predictions)) == (
        4,
        "finished",
        2,
        2,
    )


def test_outside_users_a_default_ensemble_a_study_folds_and_a_calibrated_stream(tmp_path, monkeypatch):
    v4, data = entered("v4", tmp_path, monkeypatch), open_dataset("data")
    assert len(data.outside.users) == 3
    assert_stream_goes_on(v4, "calibrated.pt")
    assert tuner.status("old", results="results")["best"] == 2
    assert Folder(v4 / "results/old").trials()[2].is_default_ensemble
    assert "63.6%" in report_page(Folder(v4 / "results/old"))
    (tested,) = read_request([v4 / "best/1.yaml"], data, with_baselines=False).configs
    assert [entry["model"] for entry in tested.config["ensemble"]] == ["power_lda"]
    (folds,) = results_of(Folder(v4 / "results/_tests/folds"))
    assert (len(folds.users), folds.scores.objective) == (5, pytest.approx(0.5894, abs=1e-4))
    model, tau = tuner.effects("study", results="results")["effects"]
    assert (model["change"], tau["value"], tau["seeds"]) == (pytest.approx(0.0486, abs=1e-4), 1, 2)


def test_an_edited_search_its_queue_sessions_and_a_calibrated_in_context_stream(tmp_path, monkeypatch):
    v5, data = entered("v5", tmp_path, monkeypatch), open_dataset("data")
    assert_stream_goes_on(v5, "calibrated.pt")
    (tested,) = read_request([v5 / "best/1.yaml"], data, with_baselines=False).configs
    assert [entry["model"] for entry in tested.config["ensemble"]] == ["in_context"]
    ((session,),) = [result.sessions for result in results_of(Folder(v5 / "results/_tests/first"))]
    assert (session.users, session.calibration[0].calibrated.mean) == ({"5": pytest.approx(7 / 9)}, 0.5)
    assert "77.8%" in report_page(Folder(v5 / "results/old"))

    status = tuner.status("old", results="results")
    assert (status["best"], [revision["first_trial"] for revision in status["revisions"]]) == (4, [3])
    assert all(trial["parameters"] and trial["meets_limits"] for trial in status["trials"])
    added = SearchPlan(Folder(v5 / "results/old")).next_job(1).record
    assert (added.id, added.config["lr"]) == (5, 0.05)


def test_a_config_from_another_split_is_flagged(v1):
    folder = Folder(v1 / "results/_tests/first")
    assert "another data set" not in str(results_of(folder)[0].warnings)
    header = folder.test()
    header.data.fingerprint = "0" * 32
    folder.save_header(header)
    assert "another data set" in str(results_of(folder)[0].warnings)


def known_part(written, before):
    """What was `written`, without the keys that were not there `before`."""
    if isinstance(before, dict):
        return {key: known_part(written[key], value) for key, value in before.items()}
    if isinstance(before, list):
        return [known_part(*pair) for pair in zip(written, before, strict=True)]
    return written


def test_records_are_written_as_they_were_read(stored):
    for folder in (Folder(stored / "results/old"), Folder(stored / "results/_tests/first")):
        paths = [folder.header_file, *folder.path.glob("trials/*.json")]
        before = [json.loads(path.read_text()) for path in paths]
        folder.save_header(folder.header())
        for record in folder.trials():
            folder.save_trial(record)
        for path, content in zip(paths, before, strict=True):
            assert known_part(json.loads(path.read_text()), content) == content | {"format_version": 5}


def test_an_unfinished_trial_with_folds_has_no_score(v1):
    assert tuner.status("old", results="results")["trials"][1]["objective"] == pytest.approx(0.964, abs=5e-4)
    path = v1 / "results/old/trials/1.json"
    path.write_text(path.read_text().replace('"folds": 1', '"folds": 3'))
    assert tuner.status("old", results="results")["trials"][1]["objective"] is None


def test_an_older_search_exports_its_model_of_features_without_what_that_ignored(v2):
    path = v2 / "results/old/trials/0.json"
    record = json.loads(path.read_text())
    record["config"] |= {"model": "lda", "adapt": 0.5}
    path.write_text(json.dumps(record))
    assert record["config"]["memory"]["enabled"]
    tuner.export("old", "again", results="results")
    (tested,) = read_request([v2 / "again"], open_dataset("data"), with_baselines=False).configs
    config = tested.config
    assert (config["adapt"], config["memory"]["enabled"], config["augment"]["classic_models"]) == (0, False, False)


def test_a_newer_record_is_refused_by_name(v1):
    path = v1 / "results/old/search.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 6}))
    with pytest.raises(tuner.InputError, match=r"search\.json: record format 6 is newer"):
        tuner.status("old", results="results")
