"""What a worker's failure does to its trial and its search. The test stands in for Tune, and Ray is not started."""

import os
import shutil

import pytest
import ray
import torch
from fake_search import planned_search
from small import quick

from emg.data.simulate import simulate
from emg.data.store import open_dataset
from emg.errors import RunError
from emg.training.distributed import DistributedContext
from tuner.execution.ray import data_server, process_group, runner, worker
from tuner.execution.ray.assignment import Envelope

SPACE = quick().model_dump(exclude_defaults=True)


@pytest.fixture(autouse=True)
def without_ray(monkeypatch):
    def get_actor(name):
        raise ValueError(f"Failed to look up actor with name '{name}'")

    monkeypatch.setattr(ray, "get_actor", get_actor)
    monkeypatch.setattr(runner, "cluster_nodes", lambda: [{"CPU": 1, "GPU": 1}])
    monkeypatch.setattr(worker, "_opened", {})
    monkeypatch.setattr(worker, "keep_freed_memory", lambda: None)


def first_step(plan, scratch):
    """Run the plan's next job up to its first report. Returns whether its actor is told to take another step."""
    running = runner.Runner(plan, scratch)
    report = next(worker.reports_of(running.suggest("key")["assignment"], DistributedContext()))
    return running.on_result("key", Envelope(report, 1))


def replace_with_another(folder):
    simulate(folder, users=4, reps=1, seconds=0.5)


@pytest.mark.parametrize("change", [replace_with_another, shutil.rmtree])
def test_a_replaced_data_set_stops_the_search_and_costs_no_trial(change, cohort, tmp_path):
    folder = shutil.copytree(cohort.path.parent, tmp_path / "data")
    plan = planned_search(tmp_path, open_dataset(folder), SPACE)
    change(folder)
    with pytest.raises(runner._Halt) as halt:
        first_step(plan, tmp_path)
    assert isinstance(halt.value.__cause__, RunError)
    assert f"{folder}, was replaced or removed" in str(halt.value.__cause__)
    assert [(trial.state, trial.crashes) for trial in plan.folder.trials()] == [("running", 0)]


def test_a_tune_that_gives_up_on_a_lost_report_is_started_again_and_costs_no_trial(cohort, tmp_path, monkeypatch):
    plan, started = planned_search(tmp_path, cohort, SPACE), []

    def run(*_, search_alg, **__):
        started.append(search_alg.suggest(f"key{len(started)}")["assignment"].key)
        if len(started) == 1:
            raise RuntimeError("Caught unexpected exception") from ray.exceptions.ObjectLostError("00", None, "")

    monkeypatch.setattr(runner.tune, "run", run)
    monkeypatch.setattr(runner, "retry_only_the_lost_report", lambda: None)
    runner.Runner(plan, tmp_path).run()
    assert started == ["trials-0-key0", "trials-0-key1"]
    assert [(trial.state, trial.crashes) for trial in plan.folder.trials()] == [("running", 0)]


def test_a_node_gets_the_pieces_of_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr(data_server, "CHUNK_BYTES", 3)
    (tmp_path / "data").write_bytes(b"oldold")
    (tmp_path / "other").write_bytes(b"newnew")
    server = data_server.DataServer(str(tmp_path / "data"))
    first = server.chunk(0)
    (tmp_path / "other").replace(tmp_path / "data")
    assert first + server.chunk(3) == b"oldold"


@pytest.mark.parametrize(
    ("error", "gpus", "retried"),
    [
        (torch.AcceleratorError("CUDA error: device-side assert triggered\nFor debugging consider"), 1, True),
        (RuntimeError("CUDA error: CUBLAS_STATUS_EXECUTION_FAILED when calling `cublasSgemm`"), 1, True),
        (RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"), 0.5, True),
        (torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"), 0.25, True),
        (torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"), 1, False),
        (RuntimeError("Expected all tensors to be on the same device, but found cuda:0 and cpu"), 0.5, False),
    ],
)
def test_only_the_gpus_faults_are_tried_again_in_a_new_process(error, gpus, retried, cohort, tmp_path, monkeypatch):
    def run_trial(*_):
        raise error

    monkeypatch.setattr(worker, "run_trial", run_trial)
    plan = planned_search(tmp_path, cohort, SPACE, gpus=gpus)
    steps_on_to_its_exit = first_step(plan, tmp_path)
    (trial,) = plan.folder.trials()
    assert (trial.state, trial.crashes) == (("running", 1) if retried else ("failed", 0))
    assert steps_on_to_its_exit == retried


@pytest.mark.parametrize(("chosen", "used"), [({}, {"lo", "lo0"}), ({"GLOO_SOCKET_IFNAME": "ib0"}, {"ib0"})])
def test_gloo_takes_the_interface_of_rays_address_unless_told_otherwise(chosen, used, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(chosen))
    monkeypatch.setattr(ray.util, "get_node_ip_address", lambda: "127.0.0.1")
    process_group._use_rays_interface()
    assert os.environ["GLOO_SOCKET_IFNAME"] in used
