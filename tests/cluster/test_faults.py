"""Faults that strike a search on one machine. None may cost a finished trial or leave a process behind."""

import os
import signal
import subprocess
import sys

import boto3
import numpy as np
import pytest
from running import (
    SMALL_SPACE,
    alive,
    assert_stores_agree,
    descendants,
    finish,
    free_port,
    listening,
    run,
    start,
    titled,
    wait_until,
    write_space,
)
from small import last_report, weights_of

from emg.config import Config
from tuner.store.records import Folder

pytestmark = pytest.mark.slow
SLOW = SMALL_SPACE.replace("{choice: [base, cvar], default: base}", "troublemakers:Slow")


def search(cohort, home, *more, name="s", **options):
    arguments = ("search", write_space(home, SLOW), "--data", cohort.path.parent, "--name", name, *more)
    return start(*arguments, cwd=home, **options), Folder(home / "ray_results" / name)


def midway(folder, finished):
    """Wait for more than `finished` finished trials, and one that is under way."""

    def reached():
        trials = folder.trials()
        done = [trial for trial in trials if trial.state == "finished"]
        return len(done) > finished and any(t.state == "running" and 0 < len(t.epochs) < 3 for t in trials) and done

    return wait_until(reached)


def kept_weights(folder, trial):
    return weights_of((folder.path / "checkpoints" / trial.checkpoint).read_bytes())


def test_a_search_survives_ctrl_c_and_kills_and_ends_as_if_unbroken(cohort, tmp_path):
    def ctrl_c(process):
        os.killpg(process.pid, signal.SIGINT)
        assert "Interrupted" in finish(process, 1)[1]

    def kill_command(process):
        process.kill()
        finish(process, -9)

    def kill_driver(process):
        titled(descendants(process), "tuner.execution.driver")[0].kill()
        assert "its driver died" in finish(process, 1)[1]

    process, folder = search(
        cohort, tmp_path, "--trials", 14, "--set", "search.scheduler=none", "--set", "search.concurrency=2"
    )
    finished, interrupted = [], set()
    for fault in (ctrl_c, kill_command, kill_driver):
        finished += [trial for trial in midway(folder, len(finished)) if trial not in finished]
        family = descendants(process)
        fault(process)
        wait_until(lambda family=family: not alive(family), 30)
        assert folder.state() == "stopped"
        # Another trial may have finished while the fault struck.
        finished += [trial for trial in folder.trials() if trial.state == "finished" and trial not in finished]
        interrupted |= {trial.id for trial in folder.trials() if trial.state == "running" and trial.epochs}
        process = start("resume", "s", cwd=tmp_path)
    wait_until(folder.is_claimed)
    assert "is running already" in run("resume", "s", cwd=tmp_path, code=2)["error"]
    finish(process)

    assert interrupted and all(trial in folder.trials() for trial in finished)
    assert_stores_agree(folder, 14)
    assert len(list((folder.path / "checkpoints").iterdir())) == 14
    for trial in (folder.trials()[number] for number in interrupted):
        straight = last_report(Config.model_validate(trial.config), cohort, seed=trial.seed)
        np.testing.assert_array_equal(kept_weights(folder, trial), weights_of(straight.checkpoint))


def test_a_killed_train_worker_or_controller_is_retried_from_the_checkpoint(cohort, tmp_path):
    process, folder = search(
        cohort,
        tmp_path,
        "--trials",
        2,
        "--workers",
        2,
        "--set",
        "search={scheduler: none, concurrency: 1}",
        "--set",
        "epochs=8",
    )
    finished = midway(folder, 0)
    before = folder.trials()[1].epochs
    titled(descendants(process), "ray::RayTrainWorker")[-1].kill()
    wait_until(lambda: (retried := folder.trials()[1]).crashes and len(retried.epochs) > len(before) + 1)
    titled(descendants(process), "ray::TrainController")[-1].kill()
    finish(process)
    first, second = folder.trials()
    assert ([first], second.state, second.crashes) == (finished, "finished", 2)
    assert second.epochs[: len(before)] == before  # with their times, so they were not run again
    assert_stores_agree(folder, 2)


def test_a_full_disk_stops_the_search_and_costs_nothing(cohort, tmp_path):
    disk = tmp_path / "ray_results"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=30m", "none", disk], capture_output=True).returncode:
        pytest.skip("needs root, to mount a small disk")
    try:
        process, folder = search(cohort, tmp_path, "--trials", 6, "--set", "search={concurrency: 2, scheduler: none}")
        finished = midway(folder, 0)
        with (disk / "ballast").open("wb", buffering=0) as ballast:

            def filled_until_the_end():
                subprocess.run(["cat", "/dev/zero"], stdout=ballast, stderr=subprocess.DEVNULL)
                return process.poll() is not None

            wait_until(filled_until_the_end)
        _, message = finish(process, 1)
        assert "No space left" in message or "disk is full" in message
        (disk / "ballast").unlink()
        assert run("resume", "s", cwd=tmp_path)["state"] == "finished"
        assert all(trial in folder.trials() for trial in finished)
        assert_stores_agree(folder, 6)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_two_searches_at_once_one_detached_and_one_on_s3(cohort, tmp_path):
    port = free_port()
    aws = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"}
    mock = subprocess.Popen(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], stderr=subprocess.DEVNULL
    )
    try:
        wait_until(lambda: listening(port))
        keys = {"aws_access_key_id": "a", "aws_secret_access_key": "b", "region_name": "us-east-1"}
        s3 = boto3.client("s3", endpoint_url=aws["AWS_ENDPOINT_URL"], **keys)
        s3.create_bucket(Bucket="lab")
        one = ("--trials", 4, "--set", "search.concurrency=1")
        detached, here = search(cohort, tmp_path, *one, "--detach", name="here")
        process, there = search(cohort, tmp_path, *one, "--storage", "s3://lab/emg", name="there", STALL="1", **aws)
        finish(detached)
        assert here.state() == "running"

        (early, *_) = wait_until(lambda: there.trials() and there.trials()[0].epochs)
        assert run("stop", "there", cwd=tmp_path)["state"] == "stopped"
        finish(process)
        run("resume", "there", cwd=tmp_path, **aws)
        wait_until(lambda: not here.is_claimed())

        assert there.trials()[0].epochs[0] == early
        assert [(t.state, t.summary) for t in here.trials()] == [(t.state, t.summary) for t in there.trials()]
        stored = sorted(
            item["Key"].rpartition("/")[2] for item in s3.list_objects_v2(Bucket="lab")["Contents"] if item["Size"]
        )
        assert stored == [f"trials-{trial.id}-best.pt" for trial in there.trials() if trial.state == "finished"]
        assert not (there.path / "checkpoints").exists()
        for folder in (here, there):
            assert_stores_agree(folder, 4)
    finally:
        mock.kill()
        mock.wait()


def test_records_wait_for_mlflow_and_a_hopeless_search_shows_its_cause(cohort, tmp_path):
    down = f"http://127.0.0.1:{free_port()}"
    process, folder = search(
        cohort, tmp_path, "--trials", 30, "--set", "loss.kind=troublemakers:Raises", MLFLOW_TRACKING_URI=down
    )
    _, message = finish(process, 1)
    assert "all failed. Trial 0: ZeroDivisionError: this loss is broken" in message and "emg-tune sync" in message
    assert folder.state() == "failed" and len(folder.trials()) < 30
    for _ in range(2):
        run("sync", cwd=tmp_path)
    assert_stores_agree(folder, len(folder.trials()))
