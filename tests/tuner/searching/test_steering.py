"""Adding, pruning and retrying trials; their code and their costs."""

import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import pytest
import yaml
from fake_search import planned_search
from in_process import run_in_process
from played import Player, last_report
from running import ROOT, wait_until
from small import QUICK

import tuner
from tuner.reporting.page import report_page
from tuner.reporting.trade_off import cost_charts
from tuner.searching.leaderboard import ranked_trials
from tuner.searching.plan import SearchPlan
from tuner.store.records import Folder
from tuner.tracking.searches import SearchMirror
from tuner.tracking.store import open_client

SPACE = {"lr": {"loguniform": [1e-5, 1e-3], "default": 1e-4}}
OWN_LOSS = """
from emg import Term
from steered_helper import FACTOR

class Scaled(Term):
    def __init__(self, task, *, gain: float = 1):
        super().__init__(task)

    def forward(self, batch):
        return FACTOR * batch.losses.mean()
"""
OWN_SPACE = {"loss": {"kind": {"choice": ["base", "steered:Scaled"]}, "steered:Scaled": {"gain": {"choice": [1, 2]}}}}


@pytest.fixture(autouse=True)
def home(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def player(monkeypatch):
    return Player(monkeypatch)


@pytest.fixture
def own_code(monkeypatch, tmp_path):
    (tmp_path / "steered.py").write_text(OWN_LOSS)
    (tmp_path / "steered_helper.py").write_text("FACTOR = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "steered_helper.py"
    forget_own_code()


def forget_own_code():
    for name in ("steered", "steered_helper"):
        sys.modules.pop(name, None)


def search(cohort, space=SPACE, **arguments):
    return tuner.search(space, cohort.path.parent, "s", progress=False, **arguments)


def resume(name="s", **arguments):
    return tuner.resume(name, progress=False, **arguments)


def by_id(found, key):
    return [trial[key] for trial in sorted(found["trials"], key=lambda trial: trial["id"])]


def mlflow_trials(folder):
    client = open_client(folder.results)
    mirror = SearchMirror(client, folder)
    mirror.sync()
    return client.search_runs([mirror.experiment.id], "tags.kind = 'trial'", order_by=["tags.trial"])


def test_failed_trials_run_again_with_their_settings_and_no_others(cohort, player, caplog, tmp_path):
    player.accuracy = lambda config: 0.5 / (config["lr"] != 1e-4)
    failed, folder = search(cohort, trials=3, time="1h"), Folder(tmp_path / "ray_results/s")
    assert mlflow_trials(folder)[0].info.status == "FAILED"
    resume()
    assert "Trial 0 failed" in caplog.text and "--retry-failed" in caplog.text and len(player.trained) == 3
    player.accuracy = lambda config: 0.7
    found = resume(retry_failed=True)
    assert player.trained[3:] == player.trained[:1] and found["state"] == "finished"
    assert by_id(found, "params") == by_id(failed, "params")
    assert by_id(found, "objective") == pytest.approx([0.7, 0.5, 0.5])
    assert [run.data.metrics["objective"] for run in mlflow_trials(folder)] == pytest.approx([0.7, 0.5, 0.5])


def test_an_added_config_runs_once_and_beyond_the_budget(cohort, player):
    search(cohort, trials=2)
    assert tuner.add("s", {"lr": 0.01, "dropout": 0})["queued"] == [{"lr": 0.01, "dropout": 0}]
    with pytest.raises(tuner.InputError, match="is queued already"):
        tuner.add("s", {"lr": 0.01, "dropout": 0})
    found = resume()
    assert (found["best"], found["queued"], by_id(found, "added")) == (2, [], [False, False, True])
    assert len(resume(trials=3)["trials"]) == len(player.trained) == 4


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "Give the config's values"),
        ({"lrr": 1}, "--set: config.lrr: unknown key. Did you mean 'lr'"),
        ({"lr": {"choice": [1, 2]}}, "--set: config.lr: is a distribution"),
        ({"search.trials": 4}, "a trial has only config keys"),
        ({"split.folds": 2}, "decides what trials are scored on"),
        ({"window.length_ms": 99_000}, "longer than the longest labelled span"),
        ({"lr": 0.5}, 'breaks the constraint "lr < 0.1"'),
        ({"fit_windows": 9}, "is that of trial 0"),
    ],
)
def test_a_config_that_cannot_be_added(cohort, player, values, message):
    search(cohort, trials=1, overrides={"search.constraints": ["lr < 0.1"]})
    with pytest.raises(tuner.InputError, match=message):
        tuner.add("s", values)
    assert tuner.status("s")["queued"] == []


def test_a_running_search_takes_an_added_config_next_and_prunes_on_request(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, time=100)
    first_epoch = replace(last_report(0.5), spent=0.1, result=None)
    with plan.folder.lock():
        baseline, other = plan.next_job(2), plan.next_job(2)
        tuner.add("s", {"epochs": 3}, results=tmp_path)
        with pytest.raises(tuner.InputError, match="is the baseline"):
            tuner.stop("s", trial=0, results=tmp_path)
        with pytest.raises(tuner.InputError, match=r"does not exist\. Under way in 's': trials 0, 1"):
            tuner.stop("s", trial=7, results=tmp_path)
        stopping = threading.Thread(target=tuner.stop, args=["s"], kwargs={"trial": 1, "results": tmp_path})
        stopping.start()
        wait_until(plan.folder.prune_file(other.record).exists)
        assert plan.on_report(baseline, first_epoch, 1) and not plan.on_report(other, first_epoch, 1)
        stopping.join()
        assert (other.record.state, other.record.reason) == ("pruned", "stopped by the user")
        plan.on_report(baseline, last_report(0.5), 1)
        plan.header.seconds = 200
        plan.heartbeat(force=True)
        added = plan.next_job(2)
        assert (
            added.record.config["epochs"] == 3 and plan.on_report(added, first_epoch, 1) and not plan.end_if_overdue()
        )
    assert by_id(tuner.stop("s", trial=2, results=tmp_path), "state") == ["finished", "pruned", "pruned"]
    assert SearchPlan(plan.folder).next_job(1) is None


def test_trials_of_older_code_are_marked_and_exported_with_it(cohort, player, own_code, caplog, tmp_path):
    player.accuracy = lambda config: (
        0.5 + 0.1 * (config["loss"]["kind"] != "base") / config["loss"]["steered:Scaled"]["gain"]
    )
    search(cohort, OWN_SPACE, trials=2, overrides={"search.sampler": "grid"})
    own_code.write_text("FACTOR = 2\n")
    found = resume(trials=3)
    assert (
        "The code of steered has changed since 's' last ran. Marked as older code, and still ranked: trial 1."
        in caplog.text
    )
    assert by_id(found, "older_code") == [False, True, False] and "changed since it ran trial 1" in str(
        found["warnings"]
    )
    assert "older code</span>" in report_page(Folder(tmp_path / "ray_results/s"))
    exported = tuner.export("s", "best", top=2)
    assert [each["trial"] for each in exported["configs"]] == [1, 2] and "since it ran 1.yaml" in exported["warnings"][
        -1
    ]
    repeat = tmp_path / "best/repeat"
    assert [(repeat / f"code-{n}/steered_helper.py").read_text() for n in (1, 2)] == ["FACTOR = 1\n", "FACTOR = 2\n"]
    assert (repeat / "code-1/steered.py").read_text() == OWN_LOSS
    assert "torch==" in (repeat / "requirements.txt").read_text()
    install = [sys.executable, "-m", "pip", "install", "--dry-run", "--no-index", "-r", repeat / "requirements.txt"]
    done = subprocess.run(install, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr  # this environment has all that it pins
    assert yaml.safe_load((repeat / "space.yaml").read_text())["config"] == OWN_SPACE
    tuner.add("s", {"loss.kind": "steered:Scaled"})  # the same config as trial 1, with the code as it is now


def test_an_interrupted_trial_starts_anew_if_its_code_has_changed(cohort, own_code, tmp_path):
    plan = planned_search(tmp_path, cohort, {"loss": {"kind": "steered:Scaled"}})
    plan.on_report(plan.next_job(1), replace(last_report(0.5), spent=0.1, result=None), 1)
    plan = SearchPlan(plan.folder)
    assert plan.checkpoint(plan.next_job(1)) == b"weights"
    own_code.write_text("FACTOR = 2\n")
    plan = SearchPlan(plan.folder)
    assert plan.checkpoint(plan.next_job(1)) is None
    assert by_id(tuner.status("s", results=tmp_path), "older_code") == [False]


@pytest.mark.parametrize("role", ["classification", "embedding"])
def test_results_are_read_without_the_users_code(cohort, player, own_code, tmp_path, role):
    (tmp_path / "steered.py").write_text(OWN_LOSS.replace("(Term):", f"(Term):\n    role = '{role}'"))
    search(cohort, OWN_SPACE, effects=True, trials=4)
    with_code = tuner.effects("s")
    assert [each["seeds"] > 0 for each in with_code["effects"]] == [True, True]
    (tmp_path / "steered.py").unlink()
    forget_own_code()
    assert tuner.effects("s") == with_code
    assert "steered:Scaled" in report_page(Folder(tmp_path / "ray_results/s"))
    assert tuner.export("s", "best", all=True)["configs"]


def test_costs_are_recorded_and_a_limit_rules_a_config_out_before_it_trains(cohort, monkeypatch, tmp_path):
    run_in_process(monkeypatch)
    widths = {"power_mlp": {"width": {"choice": [64, 8]}}}
    config = QUICK | {
        "model": {"choice": ["power_mlp", "power_lda"]},
        "models": widths,
        "epochs": 1,
        "epoch_windows": 128,
    }
    found = search(cohort, {"config": config, "search": {"sampler": "grid"}})
    (large, small, classic), folder = by_id(found, "parameters"), Folder(tmp_path / "ray_results/s")
    assert large > small > 0 and classic > 0 and all(0.1 < each < 5 for each in by_id(found, "decision_ms"))
    (tested,) = tuner.test(folder.trials()[0].config, cohort.path.parent, progress=False)["results"]
    ((pipeline,),) = tuner.load_model(tested["model"])._ensemble.folds
    assert large == sum(each.numel() for each in pipeline.members[0].parameters())
    assert 0 < (tmp_path / tested["model"]).stat().st_size / 1000 - by_id(found, "size_kb")[0] < 20
    assert [run.data.metrics["parameters"] for run in mlflow_trials(folder)] == [large, small, classic]

    limited = {"search.limits.parameters": large - 1, "models.power_mlp.width": {"choice": [64, 8, 128, 4]}}
    found = resume(overrides=limited)
    assert by_id(found, "meets_limits") == [False, True, classic < large, None, True]
    assert (by_id(found, "ruled_out"), by_id(found, "epochs")[3]) == ([False, False, False, True, False], 0)
    assert found["trials"][0]["parameters"] < large and "Accuracy against cost" in report_page(folder)
    found = resume(overrides={"search.limits.parameters": None})
    assert (by_id(found, "params")[5], by_id(found, "state")[5]) == (by_id(found, "params")[3], "finished")


def test_the_front_of_accuracy_against_cost(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, trials=5)
    for parameters, accuracy in [(200, 0.7), (100, 0.6), (300, 0.65), (400, 0.9), (100, 0.5)]:
        plan.on_report(plan.next_job(1), last_report(accuracy, parameters=parameters, size_kb=1), 1)
    (panel,) = cost_charts(ranked_trials(plan.folder), plan.settings.limits)["cost"].panels
    assert (list(panel.series[0].x), list(panel.series[0].y)) == ([100, 200, 400], pytest.approx([60, 70, 90]))


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4"])
def test_a_search_of_an_earlier_release_is_edited_retried_and_added_to(version, player, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures" / version, tmp_path / version)
    monkeypatch.chdir(tmp_path / version)
    folder = Folder(tmp_path / version / "results/old")
    before, path = folder.trials(), folder.path / "trials/1.json"
    path.write_text(path.read_text().replace(f'"state": "{before[1].state}"', '"state": "failed"', 1))
    edited = folder.search().space | {"dropout": {"uniform": [0, 0.5], "default": 0.2}}
    settings = folder.search().settings.model_dump(exclude_defaults=True, exclude={"sampler"})
    tuner.add("old", {"weight_decay": 0.25}, results="results")
    total = len(before) + 2
    found = resume(
        "old", space={"config": edited, "search": settings}, retry_failed=True, trials=total, results="results"
    )
    after = folder.trials()
    assert (found["state"], {each.state for each in after}) == ("finished", {"finished"})
    assert (after[0].summary, after[0].params["dropout"]) == (before[0].summary, before[0].config["dropout"])
    assert (after[1].restarts, after[1].unswept_config) == (1, before[1].unswept_config)
    assert after[len(before)].config["weight_decay"] == 0.25 and len({each.config["dropout"] for each in after}) > 1
    assert before[0].unswept_config.model_dump() not in player.trained
