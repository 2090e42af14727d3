"""The doctor's checks of storage, MLflow, versions and GPUs, and its advice."""

from types import SimpleNamespace

import pytest
import torch
from servers import refusing_server

from tuner.doctor import gpus, throughput
from tuner.doctor.diagnosis import add_version_checks
from tuner.doctor.findings import DoctorReport, NodeFindings, Throughput
from tuner.doctor.storage import driver_checks, folder_check
from tuner.execution.capacity import trials_at_once
from tuner.spaces.settings import Resources
from tuner.store.provenance import versions


def test_a_folder_that_cannot_be_made_fails_and_one_that_can_is_not_made(tmp_path):
    assert folder_check("results", tmp_path / "a/b", "Move.").status == "ok"
    assert not list(tmp_path.iterdir())
    (tmp_path / "a").touch()
    found = folder_check("results", tmp_path / "a/b", "Move.")
    assert (found.status, found.detail) == ("failed", f"{tmp_path}/a/b: cannot be used (Not a directory). Move.")


def test_a_file_system_that_ignores_locks_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    assert "does not lock files" in folder_check("results", tmp_path, "").detail


def test_servers_that_refuse_fail_without_showing_a_password(tmp_path, monkeypatch):
    with refusing_server() as (port, requests):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "testing")
        results, storage, mlflow = driver_checks(tmp_path, "s3://bucket/prefix")
    assert (results.status, storage.status, mlflow.status) == ("ok", "failed", "failed")
    assert "cannot write to bucket/prefix" in storage.detail
    assert "403" in mlflow.detail and "secret" not in mlflow.detail
    assert any("/bucket" in each for each in requests) and any("/mlflow/" in each for each in requests)


@pytest.mark.parametrize(
    ("package", "version", "status"),
    [
        ("torch", versions()["torch"].partition("+")[0] + "+cu130", "ok"),
        ("torch", "1.0", "warning"),
        ("ray", "2.56.0", "ok"),
        ("python", "3.11.0", "ok"),
    ],
)
def test_a_nodes_versions_are_compared_with_this_machines(package, version, status):
    found = DoctorReport(driver=[], nodes=[NodeFindings(name="far", versions=versions() | {package: version})])
    add_version_checks(found)
    assert [check.status for check in found.nodes[0].checks] == [status]
    assert found.failures() == []


def test_a_gpu_that_pytorch_cannot_use_is_explained(monkeypatch):
    """The GPU is a stand-in, so this checks only what is said of it."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    monkeypatch.setattr(gpus, "_has_nvidia_device", lambda: True)
    (unseen,) = gpus.gpu_checks(None)
    assert unseen.status == "warning" and "built without CUDA" in unseen.detail

    def no_kernel(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: SimpleNamespace(name="V100", major=7, minor=0))
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_80"])
    monkeypatch.setattr(torch, "ones", no_kernel)
    too_old, miscounted = gpus.gpu_checks(2)
    assert too_old.status == miscounted.status == "failed"
    assert "V100, compute capability 7.0" in too_old.detail and "kernels for sm_75, sm_80" in too_old.detail
    assert "Ray counts 2 GPUs, but PyTorch sees 1" in miscounted.detail


@pytest.mark.parametrize(
    ("speeds", "advised"),
    [([100, 104, 105, 99], 1), ([100, 190, 205, 206], 2), ([100, 200, 390, 700], 8), ([100, 180, 120, 60], 2)],
)
def test_the_fewest_trials_that_nearly_fill_the_gpu_are_advised(speeds, advised):
    measured = [Throughput(trials=2**power, windows_per_s=speed) for power, speed in enumerate(speeds)]
    assert throughput.trials_per_gpu(measured) == advised


@pytest.mark.parametrize("trials", range(1, throughput.MOST_TRIALS + 1))
def test_the_advised_flag_runs_that_many_trials(trials):
    advice = throughput.sharing_advice(trials, cores_per_gpu=8)
    share = float(advice.partition("--gpus ")[2].split()[0].rstrip("."))
    assert trials_at_once(Resources(gpus=share), [{"CPU": 64, "GPU": 1}]) == trials
    assert ("more cores" in advice) == (trials == 8)


def test_a_timed_trial_that_cannot_train_says_why(tmp_path):
    check, speeds = throughput.measure(tmp_path, "cpu", 1)
    assert (check.status, speeds) == ("failed", []) and f"InputError: {tmp_path}" in check.detail
