"""What MLflow shows of a search's trials."""

import os
import shutil
from unittest import mock

import pytest
from fake_search import fake_search

from emg.config import Config
from tuner.tracking.searches import SearchMirror
from tuner.tracking.store import open_client
from tuner.tracking.sync import sync_all


@pytest.fixture(autouse=True)
def own_environment():
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    with mock.patch.dict(os.environ):
        open_client(folder := tmp_path_factory.mktemp("empty"))
    return folder


@pytest.fixture
def results(empty_store, tmp_path):
    return shutil.copytree(empty_store, tmp_path / "results")


def synced(folder):
    """The search's runs that have not been deleted, by name."""
    sync_all(folder.results)
    client = open_client(folder.results)
    return {run.info.run_name: run for run in client.search_runs([client.get_experiment_by_name("fake").experiment_id])}


def change(folder, number=None, **values):
    """Rewrite the record of the search, or of its trial with this `number`."""
    if number is None:
        folder.save_header(folder.search().model_copy(update=values))
    else:
        folder.save_trial(folder.trials()[number].model_copy(update=values))


def test_durations_come_from_the_records_however_often_they_are_sent(results):
    folder = fake_search(results, 2, states=["finished", "running"])
    change(folder, state="stopped", created=1000, seconds=90)
    change(folder, 1, started=1010, epochs=[{"train_loss": 1, "time": 1040}])
    for _ in range(2):
        seconds = {name: (run.info.end_time - run.info.start_time) / 1000 for name, run in synced(folder).items()}
        assert (seconds["fake"], seconds["trial-1"]) == (90, 30)


def test_a_trial_lists_the_settings_that_it_used_and_no_others(results):
    folder = fake_search(results, [{}] * 4, states=["finished"])
    written = {"models": {"tcn": {"width": 8}, "lda": {"shrinkage": 0.1}}, "loss": {"cvar": {"alpha": 0.3}}}
    configs = [
        {"model": "power_mlp"},
        {"model": "lda"},
        {"model": "power_mlp", "ensemble": [{"model": "compact_cnn", "lr": 0.5}]},
        {"model": "not_installed:Net"},
    ]
    for number, config in enumerate(configs):
        change(folder, number, config=Config().model_dump() | written | config)
    change(folder, 2, ensemble_of=[0, 1])
    runs = synced(folder)
    network, classic, ensemble, own = (runs[f"trial-{number}"].data.params for number in range(4))

    assert network.get("models.power_mlp.width") == "128" and network["loss.kind"] == "base"
    assert not [key for key in network if key.startswith(("models.tcn", "models.lda", "loss.cvar", "features"))]
    assert classic["models.lda.shrinkage"] == "0.1" and not {"lr", "loss.kind"} & classic.keys()
    assert ensemble["model"] == "ensemble of power_mlp, compact_cnn" and "lr" not in ensemble
    assert (ensemble["decoder1.lr"], ensemble["decoder2.lr"], ensemble["batch_size"]) == ("0.0001", "0.5", "512")
    assert runs["trial-2"].data.tags["ensemble_of"] == "[0, 1]"
    assert own["model"] == "not_installed:Net"
    assert [runs[f"trial-{number}"].data.tags.get("mlflow.note.content") for number in range(3)] == [
        "Baseline: the space's defaults",
        None,
        "Vote of power_mlp, compact_cnn (trials 0, 1)",
    ]
    open_client(results).set_tag(runs["trial-0"].info.run_id, "mlflow.note.content", "my own words")
    assert synced(folder)["trial-0"].data.tags["mlflow.note.content"] == "my own words"


def test_parameters_that_an_earlier_release_sent_in_another_form_block_nothing(results):
    folder = fake_search(results, [{}], states=["finished"])
    experiment = SearchMirror(open_client(results), folder).experiment
    experiment.log(experiment.run("trial-0", "trial-0", 0), params={"lr": "1e-04"})
    assert "objective" in synced(folder)["trial-0"].data.metrics


def test_a_rank_that_the_objectives_do_not_explain_is_explained(results):
    gains = [{"gain": gain} for gain in (0, 0.001, -0.1)]
    folder = fake_search(results, gains, states=["finished"], accuracy=lambda params: 0.7 + params["gain"], noise=0)
    settings = folder.search().settings
    change(folder, settings=settings.model_copy(update={"must_beat_baseline": True}))
    runs = synced(folder)
    first, higher, lower = (runs[f"trial-{number}"].data for number in range(3))
    assert first.metrics["rank"] == 1 and first.metrics["objective"] < higher.metrics["objective"]
    assert first.tags.get("why", "").startswith("Trial 1 has a higher objective, but its lead is too small")
    assert higher.tags["why"].startswith("It is ranked below trial 0, because its lead") and not lower.tags["why"]

    change(folder, settings=settings)
    assert not synced(folder)["trial-0"].data.tags["why"]


def test_new_trials_arrive_after_the_parent_run_was_deleted(results):
    folder = fake_search(results, 2, states=["finished"])
    open_client(results).delete_run(synced(folder)["fake"].info.run_id)
    folder.save_trial(folder.trials()[1].model_copy(update={"id": 2}))
    folder.report_file.write_text("a report")
    runs = synced(folder)
    assert runs.keys() == {"trial-0", "trial-1", "trial-2"} and "rank" in runs["trial-2"].data.metrics


def test_a_trial_that_starts_anew_while_it_is_mirrored_keeps_all_its_new_epochs(results):
    folder, client = fake_search(results, 1, states=["running"]), open_client(results)
    mirror = SearchMirror(client, folder)
    for restarts, losses in enumerate([[9, 8], [3, 2, 1]]):
        change(folder, 0, restarts=restarts, epochs=[{"train_loss": loss, "time": 1000} for loss in losses])
        mirror.sync()
    run = client.get_run(mirror.experiment.run_ids["trial-0-restart-1"])
    history = client.get_metric_history(run.info.run_id, "train_loss")
    assert {each.step: each.value for each in history} == {1: 3, 2: 2, 3: 1} and run.inputs.dataset_inputs
