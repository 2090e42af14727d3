"""Searches on a two-node cluster, from a machine that shares no files with it."""

import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from manual import command_blocks, shortened, write_named_files
from running import (
    ROOT,
    SMALL_SPACE,
    assert_stores_agree,
    environment,
    listening,
    mlflow_runs,
    run,
    wait_until,
    write_space,
)
from servers import HEAD, JOBS, TRACKING, Server, running_cluster

from tuner.store.records import Folder

pytestmark = pytest.mark.slow
SLOW = SMALL_SPACE.replace("{choice: [base, cvar], default: base}", "troublemakers:Slow")


@pytest.fixture(scope="module")
def cluster(cohort):
    with running_cluster(cohort) as made:
        yield made


def ask(cluster, *arguments, code=0, **env):
    return run(*arguments, cwd=cluster.laptop, code=code, PYTHONPATH="", **cluster.client | env)


def on_head(cluster, name):
    return Folder(cluster.head_disk / "emg-tune-results" / name)


def wait_for_end(folder):
    wait_until(lambda: folder.state() != "running" and not folder.is_claimed(), 300)


def free_cpus(cluster):
    script = f"import ray; ray.init('{HEAD}:6379'); print(ray.available_resources().get('CPU', 0))"
    env = environment(**cluster.client, RAY_AUTH_MODE="token")  # which Ray 2.56 does not assume
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, check=True)
    return float(done.stdout.split()[-1])


@pytest.mark.parametrize("token", ["", "0" * 64])
def test_a_missing_or_wrong_token_is_explained(cluster, token):
    arguments = ("search", write_space(cluster.laptop), "--data", "data", "--address", JOBS, "--detach", "--name", "no")
    assert "token is missing or wrong" in ask(cluster, *arguments, code=2, RAY_AUTH_TOKEN=token)["error"]
    assert not (cluster.laptop / "ray_results" / "no").exists()


def test_a_test_that_the_cluster_refuses_is_no_opening(cluster):
    (cluster.laptop / "plain.yaml").write_text("config: {}")
    found = ask(cluster, "test", "plain.yaml", "--data", "data", "--address", JOBS, code=2, RAY_AUTH_TOKEN="0" * 64)
    assert "token" in found["error"] and not (cluster.laptop / "data/test_openings.jsonl").read_text()


def test_a_resume_that_the_cluster_refuses_changes_nothing(cluster):
    ask(cluster, "search", write_space(cluster.laptop), "--data", "data", "--name", "near", "--trials", 1)
    folder = Folder(cluster.laptop / "ray_results" / "near")
    before, arguments = folder.search(), ("--trials", 2, "--address", f"{HEAD}:6379")
    assert "token" in ask(cluster, "resume", "near", *arguments, code=2, RAY_AUTH_TOKEN="0" * 64)["error"]
    assert folder.search() == before


def test_another_python_cannot_join_as_a_node_and_is_told_what_can(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import ray._private.utils as utils\nutils.compute_version_info = lambda: ('2.50.0', '3.9.1')"
    )
    arguments = ("search", write_space(cluster.laptop), "--data", "data", "--address", f"{HEAD}:6379", "--dry-run")
    early_import = {"PYTHONPATH": str(tmp_path), "RAY_AUTH_MODE": "token"}  # Ray reads the mode on import
    error = run(*arguments, cwd=cluster.laptop, code=2, **early_import, **cluster.client)["error"]
    assert f"runs Ray {version('ray')} on Python {platform.python_version()}" in error
    assert "this machine Ray 2.50.0 on Python 3.9.1" in error and "--address http://" in error


def test_a_head_whose_jobs_port_is_taken_says_so_and_ends(cluster):
    command = [ROOT / "docker/head.sh", "--node-ip-address", HEAD, "--temp-dir", cluster.root / "second"]
    env = {"RAY_AUTH_TOKEN": cluster.token, "RAY_PORT": "6380", "TMPDIR": str(cluster.root)}
    second = Server(command, cluster.root / "second.log", "Ray runtime started", **env)
    try:
        with pytest.raises(AssertionError, match=r"Failed to bind to 127\.0\.0\.1:8265"):
            second.start()
        assert second.process.returncode == 1
        wait_until(lambda: not listening(6380, HEAD))
    finally:
        second.kill()


def test_a_trial_that_can_never_fit_is_refused(cluster):
    arguments = ("search", write_space(cluster.laptop), "--data", "data", "--address", f"{HEAD}:6379", "--workers", 3)
    assert "the cluster has 2 CPUs" in ask(cluster, *arguments, "--dry-run", code=2)["error"]


def test_a_detached_search_spans_both_nodes_and_its_winner_is_tested(cluster):
    """With the model and the loss of the manual's recipe, which only the submitting machine has."""
    write_named_files("extending.md", cluster.laptop)
    arguments = ("--address", JOBS, "--detach", "--workers", 2, "--trials", 2)
    assert ask(cluster, "search", "my-space.yaml", "--data", "data", "--name", "wide", *arguments)["state"] == "running"
    wait_for_end(on_head(cluster, "wide"))

    found, log = ask(cluster, "status", "wide"), ask(cluster, "logs", "wide", "--lines", 2000)["log"]
    assert (found["state"], len(found["trials"])) == ("finished", 2)
    assert len(set(re.findall(r"TorchTrainer worker \d of 2 runs trials-0\S+ on node (\w+)", log))) == 2
    assert "Gloo's interface is lo" in log
    assert log.count("Copied the data set") == len(list(cluster.worker_disk.glob("cache/data/*/dataset.h5"))) == 1
    assert_stores_agree(on_head(cluster, "wide"), 2, TRACKING)
    wait_until(lambda: free_cpus(cluster) == 2, 30)

    ask(cluster, "export", "wide", "--out", "best")
    flags = ("--data", "data", "--address", JOBS, "--no-baseline", "--out", "copy.pt")
    (result,) = ask(cluster, "test", "best/1.yaml", *flags)["results"]
    _, (tracked,) = mlflow_runs(TRACKING, "wide", "test")
    assert (tracked.info.run_id, tracked.data.metrics["test_objective"]) == (result["run_id"], result["objective"])
    assert Path(result["model"]).is_relative_to(cluster.laptop) and len(result["users"]) == 3
    assert (cluster.laptop / "copy.pt").read_bytes() == Path(result["model"]).read_bytes()


def test_the_manuals_commands(cluster):
    shutil.copytree(cluster.laptop / "data", cluster.laptop / "data/sim")
    dry_run, search, status, export, test = (shortened(words) for words in command_blocks("cluster.md")[0])
    assert ask(cluster, *dry_run)["available"]["CPU"] == 2
    ask(cluster, *search)
    wait_for_end(on_head(cluster, "far"))
    assert ask(cluster, *status)["state"] == "finished"
    ask(cluster, *export)
    assert len(ask(cluster, *test)["results"][0]["users"]) == 3


def test_a_search_outlives_its_tracking_server_a_node_and_a_stop(cluster):
    folder = on_head(cluster, "rough")
    space = write_space(cluster.laptop, SLOW.replace("epochs: 4", "epochs: 12"))
    arguments = ("--address", JOBS, "--detach", "--trials", 5, "--set", "search.scheduler=none")
    ask(cluster, "search", space, "--data", "data", "--name", "rough", *arguments)
    wait_until(lambda: sum(bool(trial.epochs) and trial.state == "running" for trial in folder.trials()) == 2)
    cluster.mlflow.kill()
    cluster.worker.kill()
    wait_until(lambda: any(t.crashes for t in folder.trials()) and any(t.state == "finished" for t in folder.trials()))
    finished = [trial for trial in folder.trials() if trial.state == "finished"]

    assert ask(cluster, "stop", "rough")["state"] == "stopped"
    assert "are on the head" in ask(cluster, "resume", "rough", "--address", "local", code=2)["error"]
    shutil.rmtree(cluster.head_disk / "cache/data")  # so that it has to be uploaded again
    ask(cluster, "resume", "rough", "--detach", "--trials", 12)
    cluster.worker.start()  # a node that joins later is used
    wait_until(lambda: sum(trial.state == "running" for trial in folder.trials()) == 2)
    cluster.mlflow.start()
    wait_for_end(folder)

    assert [trial["state"] for trial in ask(cluster, "status", "rough")["trials"]] == ["finished"] * 12
    assert all(trial in folder.trials() for trial in finished)
    assert_stores_agree(folder, 12, TRACKING)
