"""MLflow's copy of the first release's records, when folders move and users delete things."""

import contextlib
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path
from unittest import mock
from urllib.parse import quote

import mlflow
import numpy as np
import pytest
from mlflow import MlflowClient
from running import ROOT, environment

from tuner import InputError, RunError, load_model
from tuner.cli import app
from tuner.store.records import Folder

RECORDS = ROOT / "tests/fixtures/v1/results"


@pytest.fixture(autouse=True)
def own_environment():
    with mock.patch.dict(os.environ):
        yield


def command(*words, results):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app([*words, "--results", str(results)], standalone_mode=False)
    return printed.getvalue()


def client_of(results):
    return MlflowClient(f"sqlite:///{quote(str(results))}/mlflow.db")


def active_runs(client, kind):
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    return client.search_runs(experiments, f"tags.kind = '{kind}'")


def add_test(results):
    shutil.copytree(RECORDS / "_tests", results / "_tests")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A results folder whose search MLflow has received."""
    folder = tmp_path_factory.mktemp("original")
    shutil.copytree(RECORDS / "old", folder / "old")
    command("sync", results=folder)
    return folder


@pytest.fixture
def results(original, tmp_path):
    return shutil.copytree(original, tmp_path / "results")


def test_artifacts_follow_a_copy_and_a_move(original, results, tmp_path):
    untouched = set(original.rglob("*"))
    command("report", "old", results=results)
    moved = results.rename(tmp_path / "moved here")
    (moved / "old/report.html").write_text("a later report")
    add_test(moved)
    command("sync", results=moved)

    client = client_of(moved)
    (search,), (test,) = active_runs(client, "search"), active_runs(client, "test")
    for run in (search, test, *active_runs(client, "trial")):
        assert run.info.artifact_uri.startswith(moved.as_uri())
    assert {"space.yaml", "report.html"} <= {each.path for each in client.list_artifacts(search.info.run_id)}
    assert [path.read_text() for path in moved.glob("_artifacts/**/report.html")] == ["a later report"]
    assert list(tmp_path.iterdir()) == [moved] and set(original.rglob("*")) == untouched


def test_a_shared_database_follows_a_move_but_not_a_copy(results, tmp_path):
    command("sync", results=results)
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{shutil.move(results / 'mlflow.db', tmp_path / 'shared.db')}"
    command("sync", results=shutil.copytree(results, tmp_path / "copy"))
    assert active_runs(MlflowClient(os.environ["MLFLOW_TRACKING_URI"]), "search")[0].info.artifact_uri.startswith(
        results.as_uri()
    )
    moved = results.rename(tmp_path / "moved")
    command("sync", results=moved)
    (search,) = active_runs(MlflowClient(os.environ["MLFLOW_TRACKING_URI"]), "search")
    assert search.info.artifact_uri.startswith(moved.as_uri())


def test_the_database_is_in_its_folder_whatever_that_is_called(tmp_path):
    results = tmp_path / "50%20 of? #2 {x}"
    shutil.copytree(RECORDS / "old", results / "old")
    command("sync", results=results)
    assert list(tmp_path.iterdir()) == [results] and list(results.glob("_artifacts/**/space.yaml"))
    with contextlib.closing(sqlite3.connect(results / "mlflow.db")) as database:
        assert database.execute("SELECT count(*) FROM runs").fetchone() == (3,)


def test_a_test_is_recorded_after_its_searchs_experiment_was_deleted(results):
    client = client_of(results)
    client.delete_experiment(client.get_experiment_by_name("old").experiment_id)
    add_test(results)
    assert "deleted in MLflow: old." in command("sync", results=results)
    (test,) = active_runs(client, "test")
    assert "test_objective" in test.data.metrics and not active_runs(client, "trial")

    client.delete_experiment(test.info.experiment_id)
    assert "deleted in MLflow: old, first." in command("sync", results=results)
    assert [experiment.name for experiment in client.search_experiments()] == ["Default"]


def test_a_stopped_test_waits_until_it_has_ended(results):
    add_test(results)
    folder = Folder(results / "_tests/first")
    for state, runs in (("stopped", 0), ("finished", 1)):
        folder.save_header(folder.test().model_copy(update={"state": state}))
        command("sync", results=results)
        assert len(active_runs(client_of(results), "test")) == runs


def test_a_test_links_to_the_latest_run_of_a_trial_that_started_anew(results):
    search = Folder(results / "old")
    search.save_trial(search.trials()[0].model_copy(update={"restarts": 1}))
    add_test(results)
    command("sync", results=results)
    client = client_of(results)
    (test,), (replaced,) = active_runs(client, "test"), active_runs(client, "replaced")
    linked = client.get_run(test.data.tags["trial_run_id"]).data.tags
    assert (linked["kind"], linked["trial"]) == ("trial", replaced.data.tags["trial"])


def test_a_renamed_experiment_is_not_made_again(results):
    client = client_of(results)
    client.rename_experiment(client.get_experiment_by_name("old").experiment_id, "for the paper")
    command("sync", results=results)
    assert {experiment.name for experiment in client.search_experiments()} == {"Default", "for the paper"}


def test_a_deleted_finalist_does_not_block_the_rest(results):
    from fake_search import fake_search

    fake_search(results, 2, confirm=2)
    command("sync", results=results)
    client = client_of(results)
    finalists = [run for run in active_runs(client, "trial") if "confirmed_objective" in run.data.metrics]
    client.delete_run(finalists[0].info.run_id)
    assert "up to date with 2" in command("sync", results=results)
    assert client.get_run(finalists[0].info.run_id).info.lifecycle_stage == "deleted"


@pytest.mark.parametrize("uri", ["./mlruns", "file:///{folder}/mlruns"])
def test_a_file_store_is_refused_with_the_remedy(results, uri, monkeypatch):
    monkeypatch.chdir(results)
    os.environ["MLFLOW_TRACKING_URI"] = uri.format(folder=results)
    with pytest.raises(RunError, match="MLFLOW_ALLOW_FILE_STORE=true"):
        command("sync", results=results)
    with pytest.raises(InputError, match="Unset it"):
        command("ui", "--port", "1", results=results)


def test_mlflows_own_message_is_shown_whole_but_for_a_password(results):
    os.environ["MLFLOW_TRACKING_URI"] = "nonsense://me:secret@127.0.0.1/runs"
    with pytest.raises(RunError, match=r"Supported URI schemes are: .*'sqlite'.* See https") as raised:
        command("sync", results=results)
    assert "secret" not in str(raised.value)


LOADING = """
import json, sys
import mlflow, numpy as np

recording = np.load("recording.npy")
model, registered = map(mlflow.pyfunc.load_model, [sys.argv[1], "models:/gestures/1"])
decisions = model.predict(recording)
assert decisions.equals(registered.predict(recording))
assert list(decisions) == model.metadata.get_output_schema().input_names()
assert model.metadata.get_input_schema().inputs[0].shape == (-1, recording.shape[1])
assert len(model.get_raw_model().stream().push(recording).gestures) == len(decisions)
print(json.dumps(decisions.to_dict("list")))
"""


def test_the_logged_model_has_no_pickle_and_loads_from_the_registry_after_a_move(results, tmp_path, monkeypatch):
    add_test(results)
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")
    with mock.patch.object(MlflowClient, "set_terminated", side_effect=OSError), pytest.raises(RunError):
        command("sync", results=results)  # logs the model, and fails before the run is complete
    command("sync", results=results)
    assert not list((tmp_path / "cwd").iterdir())
    client = client_of(results)
    (test,) = active_runs(client, "test")
    (logged,) = client.search_logged_models([test.info.experiment_id])
    assert [each.model_id for each in client.get_run(test.info.run_id).outputs.model_outputs] == [logged.model_id]
    scores = {name: test.data.metrics[name] for name in ("test_objective", "test_mean", "test_std", "test_worst")}
    assert sorted((each.key, each.value) for each in logged.metrics) == sorted(scores.items())
    (data,) = [each.dataset for each in test.inputs.dataset_inputs]
    assert {(each.dataset_name, each.dataset_digest) for each in logged.metrics} == {(data.name, data.digest)}
    assert logged.params == test.data.params and "model" in logged.params and logged.tags["test"] == "first"
    assert len(client.get_metric_history(test.info.run_id, "test_objective")) == 1
    files = {path.name: path for path in results.glob("_artifacts/*/models/**/*") if path.is_file()}
    assert {Path(name).suffix for name in files} == {"", ".json", ".npz", ".txt", ".yaml"}
    with np.load(files["arrays.npz"], allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} <= set("fiu")

    model = load_model(results / "_tests/first/models/0.pt")
    recording = np.random.default_rng(0).normal(0, 20, (300, model.channels)).round()
    np.save("recording.npy", recording)
    expected = model.decide(recording)
    with mock.patch.dict(os.environ, MLFLOW_TRACKING_URI=client.tracking_uri):
        mlflow.register_model(test.data.tags["model_uri"], "gestures")
    moved = results.rename(tmp_path / "moved")
    command("sync", results=moved)
    settings = environment(MLFLOW_TRACKING_URI=f"sqlite:///{moved}/mlflow.db", MLFLOW_DISABLE_TELEMETRY="true")
    printed = subprocess.check_output([sys.executable, "-c", LOADING, test.data.tags["model_uri"]], env=settings)
    found = json.loads(printed.splitlines()[-1])
    assert found["gesture"] == [model.classes[gesture] for gesture in expected.gestures]
    np.testing.assert_allclose(np.transpose([found[f"p_{name}"] for name in model.classes]), expected.probabilities)


def test_no_view_ranks_tests_on_two_data_sets_together(results):
    add_test(results)
    header = shutil.copytree(results / "_tests/first", results / "_tests/second") / "test.json"
    content = json.loads(header.read_text())
    content["data"] |= {"name": "lab", "fingerprint": "ab" * 16}
    header.write_text(json.dumps(content | {"id": "2"}))
    command("sync", results=results)
    client = client_of(results)
    experiment = client.get_experiment_by_name("old")
    views = [json.loads(json.loads(view)["state"]) for key, view in experiment.tags.items() if "State.tests" in key]
    shown = [client.search_runs([experiment.experiment_id], view["searchFilter"]) for view in views]
    names = sorted([run.info.run_name for run in runs] for runs in shown)
    assert names == [["test old/1.yaml"], ["test old/1.yaml on lab (abababab)"]]


def test_runs_name_their_data_and_each_test_user_is_a_metric(results):
    add_test(results)
    record = results / "_tests/first/trials/0.json"
    content = json.loads(record.read_text())
    for variant, users in content["test"]["variants"].items():
        content["test"]["variants"][variant] = dict.fromkeys(["7", "../a+b", "a_b"], next(iter(users.values())))
    record.write_text(json.dumps(content))
    command("sync", results=results)
    client = client_of(results)
    (test,) = active_runs(client, "test")
    users = {name: value for name, value in test.data.metrics.items() if name.startswith("test_user/")}
    names = ["test_user/7", "test_user/_2e_._2f_a_2b_b", "test_user/a_b"]
    assert users == pytest.approx(dict.fromkeys(names, test.data.metrics["test_mean"]))
    for run in (test, *active_runs(client, "search"), *active_runs(client, "trial")):
        assert [each.dataset.name for each in run.inputs.dataset_inputs] == ["simulated"]
