import os

import h5py
import numpy as np
import pytest
from intake import noise, spans_of

from emg.data.recording import Description, Recording, Span, Split
from emg.data.store import Contents, open_dataset, write_contents
from emg.errors import InputError

DESCRIPTION = Description("small", 200.0, ("fist", "rest"), "rest", notes=("a note",))
SPLIT = Split(("a",), (), ("b",))
SPANS = (Span(0, 10, "fist", active=(2, 8)), Span(10, 30, "rest", 7), Span(40, 50, "fist"))


def store(folder, seeds=(0, 1), samples=100):
    recordings = (Recording(user, "1", noise(seed), SPANS, user) for user, seed in zip("ab", seeds, strict=True))
    return write_contents(folder, Contents(DESCRIPTION, SPLIT, recordings, (samples, 3), np.dtype("int8")))


def test_what_is_written_is_read_back(tmp_path):
    store(tmp_path)
    data = open_dataset(tmp_path)
    assert (data.description, data.split, data.origins(), data.rest) == (DESCRIPTION, SPLIT, ["a", "b"], 1)
    np.testing.assert_array_equal(data.samples(1), noise(1))
    assert spans_of(data)[3:] == [(1, 0, 10, "fist", 0), (1, 10, 30, "rest", 7), (1, 40, 50, "fist", 1)]
    assert data.spans[["active_start", "active_stop"]][:2].tolist() == [(2, 8), (10, 30)]


def test_the_fingerprint_follows_the_content(tmp_path):
    same, again, other = store(tmp_path / "a"), store(tmp_path / "b"), store(tmp_path / "c", (0, 2))
    assert same.fingerprint == again.fingerprint != other.fingerprint


def test_a_search_is_handed_no_way_to_the_test_users(tmp_path):
    seen = store(tmp_path).without_test_users()
    assert (seen.split.test, set(seen.span_users), len(seen.samples(1))) == ((), {0}, 0)


def test_a_failed_write_keeps_the_old_data_set(tmp_path):
    before = store(tmp_path).path.read_bytes()
    with pytest.raises(ValueError, match="announced"):
        store(tmp_path, (2, 3), samples=101)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_newer_and_damaged_files_are_refused(tmp_path):
    path = store(tmp_path).path
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format 99 is newer"):
        open_dataset(tmp_path)
    os.truncate(path, 500)
    with pytest.raises(InputError, match="damaged"):
        open_dataset(tmp_path)
