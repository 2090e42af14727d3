"""Writes that are killed, and writes that find no room."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from small import quick

from emg.data.simulate import simulate
from emg.files import replacing, write_bytes, write_json
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import preprocessor_for
from tuner import prepare

WRITER = """
import pathlib, sys, emg.files
with emg.files.replacing(pathlib.Path(sys.argv[1])) as scratch:
    scratch.write_text("theirs")
    print(flush=True)
    input()
"""


@contextmanager
def half_way_through(file):
    command = [sys.executable, "-c", WRITER, file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        yield writer


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_the_next_write_removes_what_a_killed_one_left(tmp_path):
    with half_way_through(tmp_path / "dataset.h5") as writer:
        writer.kill()
    assert len(names(tmp_path)) == 1
    simulate(tmp_path, users=3, reps=1, seconds=0.5)
    assert names(tmp_path) == {"dataset.h5"}


def test_a_write_that_is_under_way_is_left_alone(tmp_path):
    with half_way_through(tmp_path / "file") as writer:
        write_json(tmp_path / "file", "ours")
        writer.communicate(b"\n")
    assert (writer.returncode, (tmp_path / "file").read_text()) == (0, "theirs")


def test_the_scratch_of_an_unknown_writer_goes_after_a_day_and_nothing_foreign_does(tmp_path):
    elsewhere, unnamed = ".a.00000000-999999999-{}.partial", ".a.{}.partial"
    stale = {elsewhere.format("1" * 8), unnamed.format("1" * 8), unnamed.format("1" * 8) + "-journal"}
    fresh = {elsewhere.format("2" * 8), unnamed.format("2" * 8)}
    foreign = {"video.partial", ".notes.draft.partial"}
    for name in stale | fresh | foreign:
        (tmp_path / name).touch()
        if name not in fresh:
            os.utime(tmp_path / name, (time.time() - 25 * 3600,) * 2)
    write_json(tmp_path / "b", 1)
    assert names(tmp_path) == fresh | foreign | {"b"}


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "none", disk], capture_output=True).returncode:
        pytest.skip("needs root, to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def prepare_tables(folder, _):
    (folder / "tables").mkdir()
    rows = np.column_stack([np.random.default_rng(0).normal(size=(4000, 8)), np.arange(4000) // 1000])
    header = ",".join([*(f"emg{channel}" for channel in range(8)), "label"])
    for user in "abc":
        np.savetxt(folder / f"tables/{user}.csv", rows, ["%.4f"] * 8 + ["%d"], ",", header=header, comments="")
    prepare(folder / "tables", folder / "out", pattern="{user}.csv", label_column="label", rate_hz=200)


def filter_signal(_, cohort):
    InputCache(cohort, preprocessor_for(quick(steps=[{"kind": "butterworth", "low_hz": 5}]), cohort))


@pytest.mark.parametrize("work", [prepare_tables, filter_signal])
def test_a_full_cache_is_named_with_the_way_out(work, small_disk, cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("EMG_TUNE_CACHE", str(small_disk))
    with pytest.raises(OSError, match=f"{re.escape(str(small_disk))}: the disk is full.*set EMG_TUNE_CACHE"):
        work(tmp_path, cohort)


def test_a_data_set_that_does_not_fit_names_its_folder_and_leaves_nothing(small_disk):
    with pytest.raises(OSError, match=rf"{re.escape(str(small_disk))}: the disk is full.* Free some space\.$"):
        simulate(small_disk, users=12, reps=3, seconds=1.5)
    assert not names(small_disk)


def test_other_errors_of_a_write_pass_unchanged(tmp_path):
    with pytest.raises(FileNotFoundError), replacing(tmp_path / "file"):
        (tmp_path / "absent").read_text()


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_bytes(pipe, b"rows")
        assert reader.read() == b"rows" and pipe.is_fifo()
