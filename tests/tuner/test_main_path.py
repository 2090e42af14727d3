"""Search, export, test, predict and the UI, through the command and with real Ray and MLflow."""

import csv
import io
import json
import math
import shutil

import numpy as np
import pytest
import yaml
from browser import chromium, visiting
from playwright.sync_api import expect
from printing import one_screen
from running import assert_stores_agree, finish, free_port, mlflow_runs, run, start, write_space
from small import last_report

import tuner
from emg.config import SCENARIOS, Config
from emg.data.simulate import simulate
from emg.evaluation.metrics import balanced_accuracy
from tuner.store.records import Folder

CONFIRM = ("--set", "search.confirm={top: 2, seeds: 1}", "--set", "norm.tau_s={sweep: [0.2, inf]}")
# One at a time and with a weak baseline, so that the same trials finish and are pruned in every run.
STEADY = ("--set", "search.concurrency=1", "--set", "lr.default=3e-4")
IN_USE = ("--set", "search.scenarios=mean", "--set", "search.limits={delay_ms: 2000}")


@pytest.fixture(scope="module")
def home(tmp_path_factory, cohort):
    folder = tmp_path_factory.mktemp("home")
    shutil.copytree(cohort.path.parent, folder / "data")
    run("search", write_space(folder), "--data", "data", "--name", "first", *CONFIRM, *STEADY, *IN_USE, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def tested(home):
    run("export", "first", "--out", "best", "--top", 2, cwd=home)
    return run("test", "best", "--data", "data", "--seeds", 2, "--cpus", 1, cwd=home)


def store(home):
    return f"sqlite:///{home / 'ray_results' / 'mlflow.db'}"


def test_the_search_is_the_same_everywhere(home):
    found = run("status", "first", cwd=home)
    assert (found["state"], found["best"]) == ("finished", found["trials"][0]["id"])
    assert {trial["state"] for trial in found["trials"]} == {"finished", "pruned"}
    assert found["trials"][0]["confirmed_seeds"] == 1 and any("simulated" in note for note in found["warnings"])
    assert_stores_agree(Folder(home / "ray_results" / "first"), 6)
    _, (parent,) = mlflow_runs(store(home), "first", "search")
    _, children = mlflow_runs(store(home), "first", "trial")
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {parent.info.run_id}
    assert parent.data.metrics["best_objective"] == found["trials"][0]["objective"]
    best = found["trials"][0]
    assert (tuple(best["scenarios"]), best["meets_limits"]) == (SCENARIOS, True)
    assert best["mean"] == pytest.approx(np.mean([own["mean"] for own in best["scenarios"].values()]))
    assert parent.data.metrics["best_false_activations_per_min"] == best["false_activations_per_min"]


def test_a_trial_under_ray_is_the_plain_function(home, cohort):
    folder = Folder(home / "ray_results" / "first")
    trial, goal = folder.trials()[0], folder.search().settings.goal
    report = last_report(
        Config.model_validate(trial.config), cohort, seed=trial.seed, objective=goal, sweep=trial.sweep
    )
    assert (report.outcome.accuracies(goal), report.sweep_points) == (trial.accuracies, trial.sweep_points)
    assert trial.params["norm.tau_s"] == trial.config["norm"]["tau_s"] in (0.2, math.inf)
    assert {user: balanced_accuracy(np.array(counts)) for user, counts in report.users.items()} == {
        user: metrics["balanced_accuracy"] for user, metrics in trial.users.items()
    }


def test_people_see_percentages_and_the_log(home):
    out, _ = finish(start("status", "first", cwd=home))
    assert f"{100 * run('status', 'first', cwd=home)['trials'][0]['objective']:.1f}%" in out and "(baseline)" in out
    assert finish(start("status", cwd=home))[0].startswith("first: finished")
    assert "It meets the limits" in one_screen(out)
    log = run("logs", "first", cwd=home)["log"]
    assert "trials-0 finished: in validation, objective " in log
    assert "9223372036854775807" not in log and "detailed results" not in log


def test_export_is_complete_and_test_scores_the_unseen_users(home, tested, cohort):
    exported = yaml.safe_load((home / "best" / "1.yaml").read_text())
    assert exported["origin"]["trial"] == run("status", "first", cwd=home)["best"]
    assert exported["config"].keys() == Config.model_fields.keys() - {"ensemble"}  # only an ensemble has that
    assert exported["config"]["models"]["mhcnn"]["dilations"] == [1, 2, 4]

    assert len(tested["results"]) == 2 and tested["test_openings"] == 1
    client, runs = mlflow_runs(store(home), "first", "test")
    for result in tested["results"]:
        values = list(result["users"].values())
        assert result["users"].keys() == set(cohort.split.test) and len(result["variants"]) == 4
        assert (result["objective"], result["worst"]) == pytest.approx((np.mean(values) - np.std(values), min(values)))
        assert (tuple(result["scenarios"]), result["scenarios"]["shuffled"]["users"]) == (SCENARIOS, result["users"])
        assert (result["meets_limits"], result["background"], result["control"]["rejection_rate"]) == (True, None, 0)
        assert (result["comparison"] is None) == (result["origin"]["trial"] == 0)
        if result["comparison"]:
            assert {"lr"} <= set(result["comparison"]["changes"]) <= {"lr", "loss.kind", "norm.tau_s"}
        (tracked,) = [each for each in runs if each.info.run_id == result["run_id"]]
        assert tracked.data.metrics["test_objective"] == result["objective"]
        assert tracked.data.metrics["test_mostly_rest_mean"] == result["scenarios"]["mostly_rest"]["mean"]
        assert {user: tracked.data.metrics[f"test_user/{user}"] for user in result["users"]} == result["users"]
        assert client.get_logged_model(tracked.data.tags["model_uri"].removeprefix("models:/")).status == "READY"
        assert client.get_run(tracked.data.tags["trial_run_id"]).data.tags["trial"] == str(result["origin"]["trial"])
        names = {artifact.path for artifact in client.list_artifacts(result["run_id"])}
        assert {"test_users.csv", "test_users.png", "confusion.png", "config.yaml", "tsne.png", "model"} <= names
        assert "timeline.png" in names
    screen = one_screen(finish(start("status", tested["name"], cwd=home))[0])
    assert all(f"{each['label']} {each['objective']:.1%}" in screen for each in tested["results"])
    rows = list(csv.DictReader(io.StringIO(finish(start("results", cwd=home))[0])))
    assert len(rows) == 3 * len(tested["results"] + tested["baselines"])


def test_the_table_has_each_config_and_variant_and_all_finished_trials_can_be_exported(home, tested):
    rows = list(csv.DictReader(io.StringIO(finish(start("table", "first", "--format", "csv", cwd=home))[0])))
    assert len(rows) == 4 * len(tested["results"] + tested["baselines"])
    assert float(rows[0]["balanced_accuracy_mean"]) == pytest.approx(tested["results"][0]["mean"])
    finished = [trial["id"] for trial in run("status", "first", cwd=home)["trials"] if trial["state"] == "finished"]
    assert [each["trial"] for each in run("export", "first", "--out", "all", "--all", cwd=home)["configs"]] == finished


def test_predict_writes_the_models_decisions(home, tested, cohort):
    np.savetxt(home / "new.csv", cohort.samples(1), "%d", ",")
    model = tested["results"][0]["model"]
    rows = list(csv.DictReader(io.StringIO(finish(start("predict", model, "new.csv", cwd=home))[0])))
    expected = tuner.load_model(model).decide(cohort.samples(1))
    assert [row["gesture"] for row in rows] == [cohort.description.classes[g] for g in expected.gestures]
    assert (rows[0]["time_s"], rows[-1]["time_s"]) == ("0.2", "1.5")


def test_the_report_is_attached_to_the_search(home, tested):
    path = run("report", "first", cwd=home)["path"]
    client, (parent,) = mlflow_runs(store(home), "first", "search")
    assert path.endswith("report.html")
    assert "report.html" in {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}


def test_mlflows_ui_shows_trials_a_plot_and_the_test(home, tested):
    _, trials = mlflow_runs(store(home), "first", "trial")
    experiment, result = trials[0].info.experiment_id, tested["results"][0]
    ranked = run("status", "first", cwd=home)["trials"]
    server = start("ui", "--port", free_port(), "--json", cwd=home)
    try:
        url = json.loads(server.stdout.readline())["url"]
        with chromium() as browser, visiting(browser, url) as visit:
            page, url = visit.page, url.partition("/#")[0]
            page.set_default_timeout(180_000)
            page.get_by_text("Baseline: the space's defaults").wait_for()  # the saved view has been applied
            page.locator('.ag-row[row-index="5"]').get_by_role("link", name=f"trial-{ranked[5]['id']}").wait_for()
            top = page.locator('.ag-row[row-index="0"]')
            assert top.get_by_role("link", name=f"trial-{ranked[0]['id']}").is_visible()
            objective = top.locator('[col-id*="confirmed_objective"]')
            expect(objective).to_be_in_viewport(timeout=180_000)
            assert float(objective.inner_text()) == pytest.approx(ranked[0]["objective"], abs=0.001)
            page.set_viewport_size({"width": 2000, "height": 900})
            expect(top.locator('[col-id*="params."]').first).to_be_attached(timeout=180_000)
            page.screenshot(path=home / "trials.png")
            finished = json.dumps([trial.info.run_id for trial in trials if "objective" in trial.data.metrics])
            page.goto(f'{url}/#/compare-runs?runs={finished}&experiments=["{experiment}"]')
            page.get_by_text("Parallel Coordinates Plot").wait_for()
            page.locator(".parcoords").first.wait_for(state="attached")
            page.locator(".parcoords .axis-title", has_text="objective").wait_for(state="attached")
            page.screenshot(path=home / "plot.png")
            page.goto(f"{url}/#/experiments/{experiment}/runs/{result['run_id']}/artifacts/test_users.csv")
            page.get_by_text("balanced_accuracy", exact=True).wait_for()
            page.get_by_text("test_users.png").click()
            page.wait_for_function("[...document.images].some(image => image.naturalWidth > 400)")
            page.screenshot(path=home / "test.png")
    finally:
        server.terminate()
        finish(server)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["search", "space.yaml", "--data", "data", "--name", "first"], "the name 'first' is in use"),
        (["search", "space.yaml", "--data", "nowhere"], "nowhere: no such folder"),
        (["search", "mhcn", "--data", "data"], "Did you mean 'mhcnn'?"),
        (["search", "space.yaml", "--data", "data", "--name", "../out"], "cannot name a search"),
        (["search", "space.yaml", "--data", "data", "--set", "lr=-1"], "--set: config.lr: must be greater than 0"),
        (["search", "space.yaml", "--data", "data", "--workers", "64", "--gpus", "1"], "Lower --workers or --gpus"),
        (["search", "space.yaml", "--data", "data", "--address", "head"], "not the address of a cluster"),
        (["search", "space.yaml", "--data", "data", "--address", "127.0.0.1:8265"], "Write http://127.0.0.1:8265"),
        (["resume", "first", "--address", "http://127.0.0.1:8265"], "is recorded on this machine"),
        (["status", "frist"], "Did you mean 'first'?"),
        (["resume", "first", "--trials", "2"], "has 6 already"),
        (["test", "space.yaml", "--data", "data"], "line 5: config.lr: is a distribution"),
        (["predict", "space.yaml", "new.csv"], "not an emg-tune model. If it is a config"),
    ],
)
def test_bad_input_gets_a_message_and_code_2_and_starts_nothing(home, arguments, message):
    before = set(home.glob("ray_results/*/ray.log"))
    assert message in run(*arguments, cwd=home, code=2)["error"]
    assert set(home.glob("ray_results/*/ray.log")) == before


def test_resume_refuses_changed_data_or_a_changed_space(home, tmp_path):
    results = home / "ray_results"
    simulate(tmp_path, users=13, reps=3, seconds=1.5)
    with pytest.raises(tuner.InputError, match="train users differ in 7; val users differ in 10, 7"):
        tuner.resume("first", data=tmp_path, results=results)
    original = (home / "space.yaml").read_text()
    (home / "space.yaml").write_text(original.replace("epochs: 4", "epochs: 5"))
    with pytest.raises(tuner.InputError, match=r"config\.epochs was 4 and is 5"):
        tuner.resume("first", results=results)
    (home / "space.yaml").write_text(original)


def test_a_refused_resume_changes_nothing(home):
    folder = Folder(home / "ray_results" / "first")
    before = folder.search()
    closed = run("resume", "first", "--trials", 9, "--address", f"127.0.0.1:{free_port()}", cwd=home, code=2)
    assert "no Ray cluster answers there" in closed["error"]
    assert folder.search() == before


def test_export_overwrites_only_its_own_files(home, tmp_path):
    (tmp_path / "1.yaml").write_text("config: {}")
    with pytest.raises(tuner.InputError, match="exists, and is not from 'first'"):
        tuner.export("first", tmp_path, results=home / "ray_results")
    assert (tmp_path / "1.yaml").read_text() == "config: {}"


def test_a_dry_run_plans_and_starts_nothing(home, tmp_path):
    plan = tuner.search(
        home / "space.yaml", home / "data", dry_run=True, results=tmp_path, overrides={"search.concurrency": 1}
    )
    assert (plan["trials"], plan["trials_at_once"], list(tmp_path.iterdir())) == (6, 1, [])
    assert plan["total_seconds"] == 6 * plan["trial_seconds"] > 0
