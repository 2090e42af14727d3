"""`emg-tune doctor` on this machine, and on a cluster of two nodes."""

import http.server
import re
import subprocess
import sys

import pytest
from running import environment, finish, run, start
from servers import HEAD, JOBS, WORKER, Cluster, own_network, serving

from emg.config.catalogue import LOSSES, MODELS

pytestmark = pytest.mark.slow
HOLD_EVERY_CPU = f"""
import sys, ray
ray.init("{HEAD}:6379")
assert ray.util.placement_group([{{"CPU": 1}}] * 2).wait(300)
print("held", flush=True)
sys.stdin.read()
"""


class EmptyTracking(http.server.BaseHTTPRequestHandler):
    """Answers as an MLflow server without experiments, to those who have its token."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200 if self.headers["Authorization"] == "Bearer sesame" else 401)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"{}")


@pytest.fixture(scope="module")
def cluster():
    """Its worker tells Ray of a GPU that PyTorch does not see."""
    with own_network():
        made = Cluster()
        made.worker.command += ["--num-gpus", "1"]
        made.worker.env["CUDA_VISIBLE_DEVICES"] = "99"
        made.head.command += ["--num-gpus", "0"]
        del made.client["MLFLOW_TRACKING_URI"]
        try:
            made.head.start()
            made.worker.start()
            yield made
        finally:
            made.close()


def test_this_machine_passes_and_keeps_no_files(tmp_path):
    out, _ = finish(start("doctor", cwd=tmp_path))
    assert re.search(rf"ok +models +{', '.join(MODELS.paths)}\n +ok +losses +{', '.join(LOSSES.paths)}\n", out), out
    assert re.search(r"ok +throughput +windows a second: [1-9][\d,]* with 1 trial", out), out
    assert re.search(r"ok +MLflow", out) and not list(tmp_path.iterdir())


def test_each_node_is_checked_through_the_jobs_api(cluster):
    with serving(EmptyTracking) as port:
        tracking = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}", "MLFLOW_TRACKING_TOKEN": "sesame"}
        found = run("doctor", "--address", JOBS, cwd=cluster.laptop, code=1, **cluster.client | tracking)
    assert found["driver"][1]["detail"] == "the store at MLFLOW_TRACKING_URI answers"
    head, worker = found["nodes"]
    assert HEAD in head["name"] and WORKER in worker["name"]
    assert (found["ok"], found["error"]) == (False, f"1 check failed: GPU on {worker['name']}")
    for node, disk in ((head, cluster.head_disk), (worker, cluster.worker_disk)):
        checks = {check["name"]: check for check in node["checks"]}
        assert str(disk) in checks["cache"]["detail"]
        assert {checks[f"model {name}"]["status"] for name in MODELS.paths} == {"ok"}
        assert [speed["trials"] for speed in node["throughput"]] == [1]
    assert "Ray counts 1 GPU, but PyTorch sees 0" in checks["GPU"]["detail"]
    assert str(cluster.head_disk / "emg-tune-results") in found["driver"][0]["detail"]


def test_from_a_node_the_driver_is_this_machine_and_busy_nodes_are_left_alone(cluster):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with_token = environment(**cluster.client, RAY_AUTH_MODE="token")  # which is not Ray 2.56's default
    with subprocess.Popen([sys.executable, "-c", HOLD_EVERY_CPU], env=with_token, **pipes) as other:
        assert "held\n" in other.stdout
        found = run("doctor", "--address", f"{HEAD}:6379", cwd=cluster.laptop, **cluster.client)
    assert str(cluster.laptop / "ray_results") in found["driver"][0]["detail"]
    assert len(found["nodes"]) == 2
    for node in found["nodes"]:
        (check,) = node["checks"]
        assert check["status"] == "warning" and "other work holds" in check["detail"]


def test_a_wrong_address_is_bad_input(tmp_path):
    assert "not the address of a cluster" in run("doctor", "--address", "head", cwd=tmp_path, code=2)["error"]
