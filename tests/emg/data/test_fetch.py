"""Fetching, from a git repository on disk."""

import subprocess
from dataclasses import replace

import pytest
from intake import noise, write

from emg.data.fetch import COHORTS, content_digest, fetch
from emg.errors import InputError, RunError
from emg.readers.preparing.prepare import prepare

RECORDING = "PreTrainingDataset/Male0/training0/classe_0.dat"


@pytest.fixture
def cohort(tmp_path):
    """Pinned at the first of two commits."""
    remote = tmp_path / "remote"

    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", "-C", remote, *identity, *arguments], text=True).strip()

    write(remote / RECORDING, noise(0, channels=8).astype("<i2").tobytes())
    write(remote / "LICENSE", "terms")
    write(remote / "model.pkl", "never wanted")
    git("init", "-q"), git("add", "."), git("commit", "-qm", "first")
    known = COHORTS["myo-armband"]
    digest = content_digest(remote, known.recordings)
    pinned = replace(known, url=str(remote), commit=git("rev-parse", "HEAD"), digest=digest)
    write(remote / RECORDING, bytes(16))
    git("commit", "-qam", "second")
    return pinned


def test_the_pinned_recordings_and_licence_arrive_and_nothing_else(cohort, tmp_path):
    out = tmp_path / "out"
    fetch(replace(cohort, url=str(tmp_path / "gone")), out, mirror=cohort.url)
    assert {path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()} == {
        RECORDING,
        "LICENSE",
    }
    fetch(replace(cohort, url=str(tmp_path / "gone")), out)  # what is there already is only verified
    assert (prepare(out, tmp_path / "set").signal == noise(0, channels=8)).all()


@pytest.mark.parametrize(("wrong", "cause"), [({"digest": "0"}, "digest"), ({"commit": "1" * 40}, "git fetch")])
def test_other_content_leaves_nothing_behind(cohort, tmp_path, wrong, cause):
    with pytest.raises(RunError, match=cause):
        fetch(replace(cohort, **wrong), tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["remote"]


def test_a_folder_in_use_is_left_alone(cohort, tmp_path):
    mine = write(tmp_path / "out/mine.txt", "mine")
    with pytest.raises(InputError, match="not empty"):
        fetch(cohort, tmp_path / "out")
    assert mine.read_text() == "mine"


def test_a_cohort_without_a_digest_can_be_fetched_again_unless_it_changed(cohort, tmp_path):
    cohort, out = replace(cohort, digest=None), tmp_path / "out"
    fetch(cohort, out)
    fetch(cohort, out)
    write(out / RECORDING, bytes(16))
    with pytest.raises(InputError, match="does not hold just these recordings"):
        fetch(cohort, out)
    assert (out / RECORDING).read_bytes() == bytes(16)
