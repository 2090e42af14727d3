"""Between a laptop and a head: MLflow's credentials, who delivers the records, and what the jobs leave behind."""

import base64
import json
import re
import shutil
import subprocess
import sys
import zlib
from importlib.metadata import version

import pytest
import requests
from running import (
    ROOT,
    SMALL_SPACE,
    assert_stores_agree,
    environment,
    finish,
    mlflow_runs,
    start,
    wait_until,
    write_space,
)
from servers import HEAD, JOBS, TRACKING, guarded_tracking, running_cluster

from tuner.store.records import Folder

pytestmark = pytest.mark.slow
HELD = SMALL_SPACE.replace("{choice: [base, cvar], default: base}", "troublemakers:Slow").replace(
    "epochs: 4", "epochs: 1000"
)
NO_METADATA = {"AWS_EC2_METADATA_DISABLED": "true"}
SECRET = "n0t-for-logs"
DEMAND = f"""
from ray.autoscaler.v2.sdk import get_cluster_status
demands = get_cluster_status("{HEAD}:6379").resource_demands.placement_group_demand
print(sum(each.bundle.get("CPU", 0) * each.count for group in demands for each in group.bundles_by_count))
"""


@pytest.fixture(scope="module")
def cluster(cohort):
    """A head with one core and no workers."""
    with running_cluster(cohort, worker=False, **NO_METADATA) as made:
        yield made


def begin(cluster, *arguments, **env):
    return start(*arguments, "--json", cwd=cluster.laptop, PYTHONPATH="", **cluster.client | env)


def on_head(cluster, name):
    return Folder(cluster.head_disk / "emg-tune-results" / name)


def listed_jobs(cluster):
    found = requests.get(f"{JOBS}/api/jobs/", headers={"Authorization": f"Bearer {cluster.token}"}).json()
    return [job for job in found if job["type"] == "SUBMISSION"]


def kind_of(job):
    return job["metadata"]["emg-tune"].split()[0]


def cpus_asked_of_the_autoscaler(cluster):
    with_token = environment(**cluster.client | {"RAY_AUTH_MODE": "token"})  # which is not Ray 2.56's default
    done = subprocess.run([sys.executable, "-c", DEMAND], env=with_token, capture_output=True)
    assert done.returncode == 0, done.stderr
    return float(done.stdout.split()[-1])


def holds_secret(content):
    """Also inside a message between laptop and head, which is compressed."""
    words = re.findall(rb"(?:remote\.agent |emg-tune-answer:)(e[\w=-]+)", content)
    messages = [zlib.decompressobj().decompress(base64.urlsafe_b64decode(word[: len(word) // 4 * 4])) for word in words]
    return any(SECRET.encode() in each for each in [content, *messages])


def test_a_followed_search_reaches_a_guarded_mlflow_and_leaves_no_secret_and_no_other_job_log(cluster):
    basic = "Basic " + base64.b64encode(f"me:{SECRET}@/".encode()).decode()
    with guarded_tracking({basic}) as port:
        arguments = ("search", write_space(cluster.laptop), "--data", "data", "--address", JOBS, "--trials", 2)
        uri = f"http://me:{SECRET}%40%2F@127.0.0.1:{port}"
        out, err = finish(begin(cluster, *arguments, "--name", "seen", MLFLOW_TRACKING_URI=uri))
    folder, copy = on_head(cluster, "seen"), Folder(cluster.laptop / "ray_results/seen")
    assert not folder.unsynced_file.exists() and not (folder.results / "mlflow.db").exists()  # so the head sent all
    assert_stores_agree(folder, 2, TRACKING)
    assert copy.trials() == folder.trials() and copy.log_file.read_bytes() == folder.log_file.read_bytes()

    jobs, logs = listed_jobs(cluster), cluster.head_disk / "r/session_latest/logs"
    (search_log,) = [f"job-driver-{job['submission_id']}.log" for job in jobs if kind_of(job) == "start"]
    wait_until(lambda: [path.name for path in logs.glob("job-driver-*")] == [search_log], 60)
    assert len(list(logs.glob("jobs/supervisor-*"))) == 6  # greet, upload, credentials, search, follow, last fetch
    files = [path for disk in (cluster.head_disk, cluster.laptop) for path in disk.rglob("*") if path.is_file()]
    assert [path for path in files if holds_secret(path.read_bytes())] == []
    assert not holds_secret((json.dumps(jobs) + out + err).encode())

    def earlier_jobs_are_gone():
        if {kind_of(job) for job in listed_jobs(cluster)} == {"start", "fetch"}:
            return True
        finish(begin(cluster, "status", "seen"))

    wait_until(earlier_jobs_are_gone)


def test_a_search_asks_for_more_nodes_and_the_laptop_delivers_what_the_head_cannot(cluster):
    folder, accepted = on_head(cluster, "held"), set()
    with guarded_tracking(accepted) as port:
        tracking = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}", "MLFLOW_TRACKING_TOKEN": SECRET}
        arguments = ("search", write_space(cluster.laptop, HELD), "--data", "data", "--address", JOBS, "--detach")
        finish(begin(cluster, *arguments, "--name", "held", "--set", "search.wait_for_nodes=true", **tracking))
        wait_until(lambda: any(trial.epochs for trial in folder.trials()) and folder.unsynced_file.read_text())
        assert len(folder.trials()) == 2 and cpus_asked_of_the_autoscaler(cluster) == 1
        assert re.search("The head cannot send .* 401", finish(begin(cluster, "status", "held", **tracking))[1])

        accepted.add(f"Bearer {SECRET}")
        wait_until(lambda: not folder.unsynced_file.read_text())  # so the head has the token
        accepted.clear()
        database = f"sqlite:///{cluster.laptop}/own.db"
        finish(begin(cluster, "stop", "held", MLFLOW_TRACKING_URI=database))
    assert states_in(database, "held") == ["stopped"] * 2
    wait_until(lambda: cpus_asked_of_the_autoscaler(cluster) == 0, 60)


def test_a_search_on_a_head_is_edited_added_to_pruned_and_retried(cluster):
    def command(*arguments):
        return json.loads(finish(begin(cluster, *arguments))[0])

    folder, space = on_head(cluster, "steered"), SMALL_SPACE.replace("epochs: 4", "epochs: 1")
    where = ("--data", "data", "--address", JOBS, "--name", "steered")
    command("search", write_space(cluster.laptop, space), *where, "--trials", 1)
    endless = ("--set", "loss.kind=troublemakers:Slow", "--set", "epochs=1000")
    (queued,) = command("add", "steered", *endless)["queued"]
    assert queued == {"loss.kind": "troublemakers:Slow", "epochs": 1000, "lr": 5e-3}
    command("resume", "steered", "--space", write_space(cluster.laptop, space.replace("1e-2]", "1e-1]")), "--detach")
    wait_until(lambda: any(trial.epochs for trial in folder.trials()[1:]))
    command("add", "steered", "--set", "lr=0.05")
    command("stop", "steered", "--trial", 1)
    wait_until(lambda: folder.state() != "running")
    found = command("status", "steered")
    trials = sorted(found["trials"], key=lambda trial: trial["id"])
    assert [trial["state"] for trial in trials] == ["finished", "pruned", "finished"]
    assert (trials[1]["reason"], trials[2]["params"]["lr"], len(found["revisions"])) == ("stopped by the user", 0.05, 1)

    command("add", "steered", "--set", "loss.kind=troublemakers:Raises")
    command("resume", "steered")
    command("resume", "steered", "--retry-failed")
    assert [(trial.state, trial.restarts) for trial in folder.trials()[2:]] == [("finished", 0), ("failed", 1)]


def test_a_head_that_cannot_even_start_the_agent_is_told_what_to_install(cluster):
    module, metadata = cluster.overlay / "h5py.py", cluster.overlay / "h5py-2.10.0.dist-info"
    module.write_text("raise ImportError('too old')")
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: h5py\nVersion: 2.10.0\n")
    arguments = ("search", write_space(cluster.laptop), "--data", "data", "--address", JOBS, "--name", "refused")
    try:
        out, _ = finish(begin(cluster, *arguments), code=2)
    finally:
        module.unlink()
        shutil.rmtree(metadata)
    assert re.search(rf"h5py 2.10.0 .*this machine has {version('h5py')}.*pip install 'h5py>=", out)


def states_in(uri, name):
    return sorted(run.data.tags["state"] for run in mlflow_runs(uri, name, "trial")[1])


def test_sync_has_the_head_send_to_its_own_store(cluster):
    folder, results, accepted = on_head(cluster, "old"), cluster.laptop / "elsewhere", set()
    for path in (folder.path, results / "old"):
        shutil.copytree(ROOT / "tests/fixtures/v2/results/old", path)
    Folder(results / "old").remote_file.write_text(json.dumps({"address": JOBS, "data": "data"}))
    sync = ("sync", "--results", results)
    with guarded_tracking(accepted) as port:
        cluster.restart_head(MLFLOW_TRACKING_URI=f"http://head:{SECRET}@127.0.0.1:{port}")
        _, err = finish(begin(cluster, *sync, MLFLOW_TRACKING_URI=""), code=1)
        assert re.search("old: .* The head could not send them. .* 401", err) and SECRET not in err

        accepted.add("Basic " + base64.b64encode(f"head:{SECRET}".encode()).decode())
        assert json.loads(finish(begin(cluster, *sync, MLFLOW_TRACKING_URI=""))[0]) == {"synced": ["old"]}
    assert len(states_in(TRACKING, "old")) == 2 and not folder.unsynced_file.exists()
