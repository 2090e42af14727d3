"""Starting a private Ray on the machines that people have: few cores, a heavy load, uv, a proxy."""

import json
import os
import site
import subprocess
import sys
import tempfile
import venv

import pytest
from running import environment, run, write_space
from servers import refusing_server
from uv import find_uv_bin

pytestmark = pytest.mark.slow

ON_ONE_CORE = """
import os, pathlib, sys
from tuner.execution.ray.runtime import cluster_nodes, start_ray
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
start_ray(None, pathlib.Path(sys.argv[1]))
print(cluster_nodes()[0]["CPU"])
"""
SLOW_AGENT = """
import pathlib, sys, time
if any(word.endswith(("dashboard/agent.py", "agent/main.py")) for word in sys.orig_argv):
    time.sleep(35)
    pathlib.Path({witness!r}).touch()
"""
WITNESS = """
import os, sys
import threadpoolctl
from emg import Term

class Witness(Term):
    def forward(self, batch):
        threads = {{pool["num_threads"] for pool in threadpoolctl.threadpool_info()}}
        with open({seen!r}, "w") as file:
            print("tuner.execution.ray.preload" in sys.modules, threads, os.environ["HOME"], file=file)
        return batch.losses.mean()
"""
COUNTER = """
import sys
if any(word.endswith(("default_worker.py", "dashboard/agent.py", "agent/main.py")) for word in sys.orig_argv):
    with open({started!r}, "a") as file:
        print(next(word for word in sys.orig_argv if word.endswith(".py")).rpartition("/")[2], file=file)
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity") or os.cpu_count() < 2, reason="needs cores to take away")
def test_a_private_ray_offers_only_the_cores_that_the_command_may_use():
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:  # short enough for Ray's sockets
        command = [sys.executable, "-c", ON_ONE_CORE, scratch]
        printed = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True).stdout
    assert float(printed.split()[-1]) == 1


def one_trial(cohort, folder):
    short = ("--trials", "1", "--set", "epochs=1", "--set", "search.retries=0")
    return "search", write_space(folder), "--data", str(cohort.path.parent), *short


def states(found):
    return [trial["state"] for trial in found["trials"]]


def test_a_search_waits_for_a_ray_that_is_slow_to_start(cohort, tmp_path):
    """The raylet's agent, which a TorchTrainer needs, takes longer to start than Ray would wait."""
    (tmp_path / "slow").mkdir()
    (tmp_path / "slow/sitecustomize.py").write_text(SLOW_AGENT.format(witness=str(tmp_path / "waited")))
    arguments = (*one_trial(cohort, tmp_path), "--set", "search.trainer=true")
    found = run(*arguments, cwd=tmp_path, PYTHONPATH=str(tmp_path / "slow"))
    assert states(found) == ["finished"] and (tmp_path / "waited").exists()


def test_a_trial_runs_in_the_one_worker_that_was_started_ahead(cohort, tmp_path):
    seen, started = tmp_path / "seen", tmp_path / "started"
    (tmp_path / "witness.py").write_text(WITNESS.format(seen=str(seen)))
    (tmp_path / "sitecustomize.py").write_text(COUNTER.format(started=str(started)))
    arguments = (*one_trial(cohort, tmp_path), "--set", "loss={kind: 'witness:Witness'}")
    found = run(*arguments, cwd=tmp_path, PYTHONPATH=str(tmp_path), HOME=str(tmp_path))
    assert states(found) == ["finished"]
    assert started.read_text().split() == ["default_worker.py"]
    assert seen.read_text().split() == ["True", "{1}", str(tmp_path)]


def test_a_search_runs_under_uv_run(cohort, tmp_path):
    """The project's environment borrows this one's packages, so uv has nothing to fetch."""
    (tmp_path / "pyproject.toml").write_text('[project]\nname = "study"\nversion = "1"\nrequires-python = ">=3.11"\n')
    venv.create(tmp_path / ".venv", symlinks=True)
    (packages,) = tmp_path.glob(".venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(f"import site; site.addsitedir({site.getsitepackages()[0]!r})\n")
    here = tmp_path / "experiments"  # Ray's own support for uv refuses a subfolder of the project
    here.mkdir()
    command = [find_uv_bin(), "run", "--offline", "--no-sync", "python", "-m", "tuner", *one_trial(cohort, here)]
    env = environment(UV_CACHE_DIR=str(tmp_path / ".venv/cache"))
    done = subprocess.run([*command, "--json"], cwd=here, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert states(json.loads(done.stdout)) == ["finished"]


def test_a_local_search_sends_nothing_to_the_users_proxy(cohort, tmp_path):
    names = ("http_proxy", "https_proxy", "all_proxy", "grpc_proxy")
    with refusing_server() as (port, requests):
        proxies = {spelling: f"http://127.0.0.1:{port}" for name in names for spelling in (name, name.upper())}
        found = run(*one_trial(cohort, tmp_path), cwd=tmp_path, no_proxy="", NO_PROXY="", **proxies)
    assert (states(found), requests) == (["finished"], [])
