import os
import shutil
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
from intake import TABLES, csv, noise, write, write_tables

from emg.data.recording import Split
from emg.data.users import continued, default_split, override
from emg.errors import InputError
from emg.readers.preparing import staging
from emg.readers.preparing.prepare import prepare


@pytest.fixture
def source(tmp_path):
    write_tables(tmp_path / "in")
    return tmp_path / "in"


def test_the_default_split_depends_only_on_the_ids():
    users = [str(number) for number in range(1, 41)]
    split = default_split(users)
    assert split == default_split(users[::-1])
    assert [len(part) for part in (split.train, split.val, split.test)] == [24, 8, 8]
    assert sorted(split.train + split.val + split.test) == sorted(users)


def parts(split):
    return {user: part for part, users in vars(split).items() for user in users}


def test_users_keep_their_part_as_a_data_set_grows_and_shrinks(tmp_path):
    before = {}
    for count in (1, 5, 8, 15):
        write_tables(tmp_path / "in", range(1, count + 1))
        data = prepare(tmp_path / "in", tmp_path / "out", **TABLES)
        assert parts(data.split).items() >= before.items()
        before = parts(data.split)
    assert [len(users) for users in vars(data.split).values()] == [9, 3, 3]
    assert "Users keep the part that they had" in data.description.notes[-1]
    assert prepare(tmp_path / "in", tmp_path / "out", **TABLES).fingerprint == data.fingerprint
    shutil.rmtree(tmp_path / "in" / f"user{data.split.val[0]}")
    assert parts(prepare(tmp_path / "in", tmp_path / "out", **TABLES).split).items() < before.items()


def test_a_flag_moves_users_and_says_who_is_no_stranger(source, tmp_path):
    prepare(source, tmp_path / "out", val_users="1", test_users="2", **TABLES)
    data = prepare(source, tmp_path / "out", test_users="2,3", **TABLES)
    assert (data.split.val, data.split.test) == (("1",), ("2", "3"))
    assert data.description.notes[-1].startswith("User(s) 3 moved to the test part. Any earlier search")


def test_newcomers_take_their_part_in_a_published_split():
    published = Split(("1", "2", "3"), ("4",), ("5", "6", "7"))
    assert continued(Split(("05",), ("1",), ()), published) == Split(("2", "3", "5"), ("1", "4"), ("6", "7"))


def test_user_lists_take_ranges_and_ids():
    default = default_split([f"{number:02}" for number in range(1, 41)])
    split = override(default, "13-15, 31", None)
    assert split.val == ("13", "14", "15", "31")
    assert set(split.test) == set(default.test) - set(split.val)
    assert override(default, None, [1, "2"]).test == ("01", "02")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"val_users": "7"}, "'7' matches no user"),
        ({"val_users": "1-3", "test_users": "3"}, "both name 3"),
        ({"val_users": "1-99"}, "No user is left"),
        ({"rest_label": "rst"}, "Did you mean 'rest'"),
        ({"ignore_label": ["fst"]}, "Did you mean 'fist'"),
        ({"rate_hz": None}, "--rate"),
        ({"rate_hz": float("nan")}, "--rate"),
        ({"pattern": "user{usr}/{label}.csv"}, "Did you mean 'user'"),
        ({"pattern": "user{user}/*.csv"}, "--label-column"),
        ({"pattern": "{label}.csv"}, "several folders"),
        ({"pattern": "{user}/{label}.tsv"}, "no file fits"),
        ({"pinch": True}, "--pinch does not apply"),
        ({"format": "tabel"}, "Did you mean 'table'"),
        ({"format": "pathlib:Path"}, "not a subclass"),
    ],
)
def test_bad_options_are_named(source, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        prepare(source, tmp_path / "out", **TABLES | options)
    assert not (tmp_path / "out").exists()


def test_damage_is_listed_at_once_and_leaves_the_old_data_set(source, tmp_path):
    before = prepare(source, tmp_path / "out", **TABLES).path.read_bytes()
    write(source / "user1/fist.csv", csv([*noise(1, 20), [1, 2], *noise(2, 30)]))
    write(source / "user2/fist.csv", csv(noise(3, channels=4)))
    write(source / "user3/fist.csv", "")
    with pytest.raises(InputError) as error:
        prepare(source, tmp_path / "out", **TABLES)
    for problem in (
        "user1/fist.csv: line 21: 2 values",
        "user2/fist.csv: holds 4",
        "user3/fist.csv: holds no",
    ):
        assert problem in str(error.value)
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [before]

    data = prepare(source, tmp_path / "out", skip_damaged=True, **TABLES)
    assert data.recordings["length"].tolist() == [20, 30] + [50] * 7
    assert "1 row, 2 files" in data.description.notes[0]


def test_an_interrupted_run_continues_and_notices_changes(source, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_SHARD_FILES", 1)

    def files_already_read(**options):
        counts = []

        def interrupt(done, total):
            counts.append(done)
            if done >= 6:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            prepare(source, tmp_path / "out", progress=interrupt, **TABLES | options)
        return counts[0]

    assert files_already_read(pattern="{user}/{label}.csv") == 0
    assert files_already_read() == 0
    assert files_already_read() == 6
    write(source / "user1/fist.csv", csv(noise(99)))
    assert files_already_read() == 5
    resumed = prepare(source, tmp_path / "out", **TABLES)
    np.testing.assert_array_equal(resumed.samples(0), noise(99))
    assert resumed.fingerprint == prepare(source, tmp_path / "fresh", **TABLES).fingerprint


@pytest.mark.parametrize("suffix", [".npy", ".json"])
@pytest.mark.parametrize(
    "damage", [lambda content: content[:-20], lambda content: content[:-20] + bytes(20)], ids=["cut", "overwritten"]
)
def test_staged_files_that_were_damaged_are_read_again(suffix, damage, source, tmp_path, monkeypatch):
    monkeypatch.setenv("EMG_TUNE_CACHE", str(tmp_path / "cache"))
    write(source / "user1/open.csv", "")
    with pytest.raises(InputError, match="holds no rows"):  # after everything was read
        prepare(source, tmp_path / "out", **TABLES)
    (staged,) = tmp_path.glob(f"cache/prepare/*/*{suffix}")
    staged.write_bytes(damage(staged.read_bytes()))
    resumed, fresh = (prepare(source, tmp_path / name, skip_damaged=True, **TABLES) for name in ("out", "fresh"))
    assert resumed.fingerprint == fresh.fingerprint


def test_two_runs_cannot_write_one_data_set(source, tmp_path):
    with staging.staging_folder(tmp_path / "out"), pytest.raises(InputError, match="another"):
        prepare(source, tmp_path / "out", **TABLES)


def test_values_are_stored_in_the_smallest_type_that_holds_them(source, tmp_path):
    assert prepare(source, tmp_path / "out", **TABLES).signal.dtype == np.int8
    for scale, dtype in ((100, np.int16), (0.25, np.float32)):
        write(source / "user1/fist.csv", csv(noise(0) * scale))
        data = prepare(source, tmp_path / "out", **TABLES)
        assert data.signal.dtype == dtype
        np.testing.assert_array_equal(data.samples(0), noise(0) * scale)


def test_memory_does_not_grow_with_the_users(tmp_path):
    def peak(users):
        for user in range(users):
            write(tmp_path / f"in{users}/{user}.raw", np.random.default_rng(user).bytes(400_000))
        tracemalloc.start()
        prepare(tmp_path / f"in{users}", tmp_path / f"out{users}", format="intake:RawBytes")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(30) < 1.5 * peak(3)


def test_an_outside_reader_is_held_to_its_spans(tmp_path):
    with pytest.raises(InputError, match="does not lie within the 2 samples"):
        prepare(write(tmp_path / "a.raw", b"abcd"), tmp_path / "out", format="intake:RawBytes")


def test_workers_run_from_a_script_without_a_main_guard(source, tmp_path):
    script = f"""
from emg.readers.preparing import staging
from emg.readers.preparing.prepare import prepare
staging._PARALLEL_BYTES, staging._SHARD_FILES = 0, 2
print(prepare({str(source)!r}, {str(tmp_path / "out")!r}, **{TABLES}).fingerprint)
"""
    command = [sys.executable, write(tmp_path / "script.py", script)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.split() == [prepare(source, tmp_path / "serial", **TABLES).fingerprint]


def test_a_zip_that_expands_too_far_or_is_cut_short_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("user1/fist.csv", bytes(20_000_000))
    with pytest.raises(InputError, match="the limit is 200 times"):
        prepare(tmp_path / "a.zip", tmp_path / "out", **TABLES)
    os.truncate(tmp_path / "a.zip", 1000)
    with pytest.raises(InputError, match="not a whole zip"):
        prepare(tmp_path / "a.zip", tmp_path / "out", **TABLES)


def test_a_file_over_the_limit_is_refused_unread(source, tmp_path):
    os.truncate(source / "user1/fist.csv", 2**30 + 1)
    with pytest.raises(InputError, match=r"user1/fist\.csv: larger than the limit"):
        prepare(source, tmp_path / "out", **TABLES)


def test_the_reader_in_the_manual_works(tmp_path, monkeypatch, pytestconfig):
    manual = (pytestconfig.rootpath / "docs/extending.md").read_text(encoding="utf-8")
    write(tmp_path / "manual_reader.py", manual.split("```python\n")[-1].split("```")[0])
    monkeypatch.syspath_prepend(tmp_path)
    signal = noise(0, channels=4) / 8
    write(tmp_path / "in/a/fist.f32", signal.astype("<f4").tobytes())
    data = prepare(tmp_path / "in", tmp_path / "out", format="manual_reader:Floats")
    np.testing.assert_array_equal(data.signal, signal)
