"""Layouts that look like others are read rightly, or refused."""

import json

import h5py
import numpy as np
import pytest
from intake import csv, noise, spans_of, write
from scipy.io import savemat

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare

SIGNAL = noise(0, 600, 4)
LABELS = np.repeat([1, 2, 3], 200)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "in").mkdir()
    return lambda **options: prepare(tmp_path / "in", tmp_path / "out", rate_hz=200, **options)


@pytest.mark.parametrize("channels", [("ch1", "ch2", "ch10"), ("biceps", "flexor", "triceps")])
def test_a_matrix_of_trials_for_each_channel(read, tmp_path, channels):
    trials = noise(0, 5 * 100, 3).reshape(5, 100, 3)
    savemat(tmp_path / "in/a.mat", {f"fist_{name}": trials[..., at] for at, name in enumerate(channels)})
    data = read(variable="{label}_*:trial,time")
    np.testing.assert_array_equal(data.signal.reshape(5, 100, 3), trials)
    assert [span[3:] for span in spans_of(data)] == [("fist", rep) for rep in range(5)]


def test_matrices_named_like_channels_need_their_axes_and_takes_stay_recordings(read, tmp_path):
    names = ("fist_ch1", "fist_ch2", "fist_take1", "fist_take2")
    savemat(tmp_path / "in/a.mat", {name: noise(at, 5, 100) for at, name in enumerate(names)})
    with pytest.raises(InputError, match="':trial,time' if each row is a trial"):
        read(variable="{label}_ch*")
    assert read(variable="{label}_take*:trial,time").signal.shape == (1000, 1)


@pytest.mark.parametrize("counter", ["index", "time", "axis1"])
def test_the_last_column_of_records_is_never_their_index(read, tmp_path, counter):
    records = np.zeros(600, [("block", "f8", (4,)), (counter, "i8")])
    records["block"], records[counter] = np.c_[SIGNAL[:, :3], LABELS], np.arange(600)
    with h5py.File(tmp_path / "in/a.h5", "w") as file:
        file["table"] = records
    with pytest.raises(InputError, match=f"-1 is column '{counter}', which counts the samples"):
        read(label_column=-1)
    assert read(label_column=4).description.classes == ("1", "2", "3")


def test_records_as_pandas_writes_them(read, tmp_path):
    records = np.zeros(600, [("index", "i8"), ("values_block_0", "f8", (4,)), ("values_block_1", "i8", (1,))])
    records["index"], records["values_block_0"], records["values_block_1"] = np.arange(600), SIGNAL, LABELS[:, None]
    with h5py.File(tmp_path / "in/a.h5", "w") as file:
        file["table"] = records
    data = read(label_column=-1)
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert data.description.classes == ("1", "2", "3")


def test_matlab_objects_are_no_numbers(read, tmp_path):
    def save(**arrays):
        with h5py.File(tmp_path / "in/a.mat", "w", userblock_size=512) as file:
            file.update(arrays)
            file["labels"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
            file["labels"].attrs.update({"MATLAB_class": b"string", "MATLAB_object_decode": 3})

    save(emg=SIGNAL.reshape(6, 100, 4).T)
    with pytest.raises(InputError, match=r"'labels' is a MATLAB object.*cellstr"):
        read(variable="emg:trial,time,channel", label_column="labels")
    assert (
        "MATLAB objects cannot be read: 'labels'"
        in read(variable="emg:trial,time,channel", pattern="{label}.mat").description.notes[1]
    )
    save()
    with pytest.raises(InputError, match=r"holds no array.*MATLAB objects cannot be read: 'labels'"):
        read(pattern="{label}.mat")


def with_further_cells(further, every=10):
    return [[*row, *(further if at % every == 0 else [])] for at, row in enumerate(noise(0, 600, 8).tolist())]


@pytest.mark.parametrize(
    ("header", "further"),
    [
        (None, [7, -3, 900]),
        (list("abcdefgh"), [7, -3, 900]),
        ([*"abcdefgh", "x", "y"], [7, 1]),
        ([*"abcdefgh", "x"], [7]),
    ],
)
def test_rows_may_go_on_with_a_slower_sensor(read, tmp_path, header, further):
    write(tmp_path / "in/fist.csv", csv(with_further_cells(further), header))
    data = read(pattern="{label}.csv")
    np.testing.assert_array_equal(data.samples(0), noise(0, 600, 8))
    assert "Some rows go on with further numbers" in data.description.notes[0]


@pytest.mark.parametrize(("further", "every"), [([1], 10), ([1] * 7, 10), ([1] * 8, 10), ([1] * 3, 250)])
def test_stray_separators_and_rows_run_together_are_still_damage(read, tmp_path, further, every):
    write(tmp_path / "in/fist.csv", csv(with_further_cells(further, every)))
    with pytest.raises(InputError, match=f"{8 + len(further)} values, where the other rows have 8"):
        read(pattern="{label}.csv")


def test_libemg_metadata_names_the_gestures_and_other_metadata_does_not(read, tmp_path):
    names = ["Grip", "No_Motion"]
    for number in range(2):
        write(tmp_path / f"in/C_{number}.csv", csv(noise(number)))
    write(tmp_path / "in/metadata.json", "[1, 2]")
    assert read(pattern="C_{label}.csv").description.classes == ("0", "1")
    entries = {f"lab/C_{at}.csv": {"class_idx": at, "class_name": name} for at, name in enumerate(names)}
    write(tmp_path / "in/metadata.json", json.dumps({"continuous": False, **entries}))
    description = read(pattern="C_{label}.csv").description
    assert (description.classes, description.rest) == (("grip", "no_motion"), "no_motion")
    assert read(pattern="C_{label}.csv", rename="0=fist").description.classes == ("fist", "no_motion")
