"""A test that is stopped, looked at and resumed, as commands."""

import json
import shutil
from contextlib import nullcontext

import pytest
from printing import one_screen
from running import ROOT

from emg.data.simulate import simulate
from emg.data.store import open_dataset
from emg.evaluation.measurements import Pictures
from emg.training import portions
from emg.training.final_test import TestEvaluator as Evaluator
from emg.training.trial import run_trial
from tuner import InputError, api
from tuner.cli import app
from tuner.execution.plans import plan_for
from tuner.store.records import Folder


@pytest.fixture
def reports_left(monkeypatch):
    """Runs the work in this process, and stops it once the list that is returned has been used up."""
    left = []

    def run_attached(folder, launch):
        plan = plan_for(folder)
        job = plan.next_job(1)
        for report in run_trial(plan.request_for(job), open_dataset(plan.header.data.path), None, plan.checkpoint(job)):
            plan.on_report(job, report, 0)
            launch.watch(folder)
            left.pop()
            if not left:
                break
        plan.header.state = "finished" if job.record.ended else "stopped"
        folder.save_header(plan.header)

    monkeypatch.setattr(api.operations.launcher, "run_attached", run_attached)
    monkeypatch.setattr(api, "started_driver", lambda private_ray: nullcontext())
    monkeypatch.setattr(api, "_synced_before_and_after", lambda results: nullcontext())
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    monkeypatch.setattr(portions, "PORTION_S", 1)
    return left


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(*words):
        capsys.readouterr()
        app(list(words), standalone_mode=False)
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_a_stopped_test_goes_on_and_is_one_opening(reports_left, command, tmp_path, caplog):
    for name, seed in (("data", 0), ("other", 1)):
        simulate(tmp_path / name, users=12, reps=2, seconds=1, seed=seed)
    (tmp_path / "one.yaml").write_text("config: {model: power_mlp, epochs: 2, epoch_windows: 256}")
    reports_left += range(6)  # two epochs, the end of training, the pictures, the diagnoses and one user
    begun = command("test", "one.yaml", "--data", "data", "--name", "paper", "--out", "mine.pt")
    assert "paper: stopped | " in begun.out and "\nNext: " in begun.out and " resume paper" in begun.out
    assert "`emg-tune resume paper --out mine.pt` goes on" in caplog.text and not (tmp_path / "mine.pt").exists()
    progress = [line.split(" | ")[1].removeprefix("1 training: ") for line in begun.err.splitlines() if " | " in line]
    assert progress == ["50% trained, 0% scored", *(f"100% trained, {share}% scored" for share in (0, 20, 40, 60))]
    for looking in ("status", "stop"):
        assert command(looking, "paper").out.startswith("paper: stopped | 1 training: 100% trained, 60% scored | ")
    assert (api.status("paper")["trained"], api.status("paper")["scored"]) == (1, 0.6)
    folder = Folder(tmp_path / "ray_results/_tests/paper")
    folder.log_file.write_text("its log")
    assert command("logs", "paper").out == "its log\n"

    for changes, cause in [
        ({"out": "one.yaml"}, "exists and is no model"),
        ({"out": "mine.pt", "detach": True}, "not for a search, --folds or --detach"),
        ({"trials": 2}, "--trials and --time are for searches"),
        ({"time": "1m"}, "--trials and --time are for searches"),
        ({"data": "other"}, "not the one that 'paper' began with.*start a new test"),
    ]:
        with pytest.raises(InputError, match=cause):
            api.resume("paper", **changes)
    with pytest.raises(InputError, match="or `emg-tune resume paper`"):
        api.test("one.yaml", "data", name="paper")

    (folder.path / "mlflow_runs.json").write_text("{}")  # as an earlier release left it
    (tmp_path / "data").rename(tmp_path / "moved")
    reports_left += range(2)
    _, _, ending = command("resume", "paper", "--data", "moved", "--out", "mine.pt").out.partition(
        "\n"
    )  # after the driver's log
    assert "on 3 simulated test users" in one_screen(ending)
    assert "on 3 users, with gestures shuffled" in command("resume", "paper", "--details").out
    assert not (folder.path / "mlflow_runs.json").exists()
    assert (tmp_path / "mine.pt").read_bytes() == (folder.path / "models/0.pt").read_bytes()
    found = json.loads(command("resume", "paper", "--json").out)  # it has finished, so nothing runs
    assert (found["state"], found["test_openings"], len(found["results"])) == ("finished", 1, 1)
    assert len((tmp_path / "moved/test_openings.jsonl").read_text().splitlines()) == 1


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_an_earlier_releases_test_has_a_status_and_its_results(version, tmp_path):
    results = shutil.copytree(ROOT / "tests/fixtures" / version / "results/_tests", tmp_path / "_tests").parent
    status = api.status("first", results=results)
    assert (status["state"], status["trained"], status["scored"]) == ("finished", 1, 1)
    assert api.resume("first", results=results)["results"][0]["users"]
