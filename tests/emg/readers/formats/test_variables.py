"""The signal is found among a file's variables, or asked for."""

import h5py
import numpy as np
import pytest
from intake import noise, spans_of
from scipy.io import savemat

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from emg.readers.preparing.unlabelled import read_signal

TRIALS = [noise(seed, 120, 3) for seed in range(4)]
FIRST, CUBE = TRIALS[0], np.stack(TRIALS)
NAMES, GESTURES = ["fcr", "fcu", "ecr"], ["fist", "rest", "open", "fist"]


def cells(items, shape=-1):
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array.reshape(shape)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


@pytest.fixture
def read(tmp_path):
    def read(variables, labelled=True, suffix=".mat", **options):
        (tmp_path / "in/ann").mkdir(parents=True, exist_ok=True)
        save = {".mat": savemat, ".h5": save_hdf5, ".npz": lambda path, variables: np.savez(path, **variables)}
        save[suffix](tmp_path / f"in/ann/fist{suffix}", variables)
        pattern = ("{user}/{label}" if labelled else "{user}/*") + suffix
        return prepare(tmp_path / "in", tmp_path / "out", pattern=pattern, **options)

    return read


def gestures_of(data):
    return [span[3] for span in spans_of(data)]


WITH_TRIALS = {
    "cells": {"trials": cells(TRIALS), "labels": cells(GESTURES), "fs": 500},
    "cells on two axes": {"emg": cells(TRIALS, (2, 2)), "gesture": cells(GESTURES, (2, 2)), "hdr": {"Fs": 500}},
    "structs": {
        "t": cells([{"emg": x, "acc": x[:50], "label": y, "fs": 500} for x, y in zip(TRIALS, GESTURES, strict=True)])
    },
    "fieldtrip": {
        "data": {
            "trial": cells([trial.T for trial in TRIALS]),
            "time": cells([np.arange(120) / 500] * 4),
            "label": cells(NAMES),
            "fsample": 500,
            "condition": cells(GESTURES),
        }
    },
    "trials first": {"X": CUBE, "y": cells(GESTURES), "fs": "500 Hz"},
    "trials last": {"x": CUBE.T, "channel_names": NAMES, "movement": GESTURES, "dt": 0.002},
}


@pytest.mark.parametrize("layout", WITH_TRIALS)
def test_trials_are_recordings_with_their_own_labels(read, layout):
    data = read(WITH_TRIALS[layout], labelled=False)
    assert (data.description.rate_hz, gestures_of(data)) == (500, GESTURES)
    np.testing.assert_array_equal(data.signal, np.vstack(TRIALS))
    with pytest.raises(InputError, match="500 Hz, but --rate is 200 Hz"):
        read(WITH_TRIALS[layout], rate_hz=200)


def channel(at):
    return {"title": NAMES[at], "values": FIRST[:, at], "interval": 0.002, "units": "mV"}


WITH_NAMES = {
    "beside a matrix": {
        "data": np.c_[FIRST, TRIALS[1][:, 0]],
        "labels": [*NAMES, "load"],
        "units": ["mV", "mV", "mV", "kg"],
        "isi": 2,
        "isi_units": "ms",
    },
    "in structs": {
        "EEG": {"data": FIRST.T, "srate": 500, "unit": "mV", "chanlocs": cells([{"labels": n} for n in NAMES])}
    },
    "cells of channels": {"signals": cells(list(FIRST.T)), "names": cells(NAMES), "units": "mV", "rate": [500] * 3},
    "structs of channels": {"channels": cells([channel(at) for at in range(3)])},
    "vectors": {**dict(zip(NAMES, FIRST.T, strict=True)), "fs": 500, "units": "mV"},
}


@pytest.mark.parametrize("layout", WITH_NAMES)
def test_names_units_and_rate_are_taken_from_beside_the_signal(read, layout):
    data = read(WITH_NAMES[layout])
    assert (sorted(data.channel_names), data.unit, data.description.rate_hz) == (sorted(NAMES), "mV", 500)
    np.testing.assert_array_equal(data.signal, FIRST[:, [NAMES.index(name) for name in data.channel_names]])


def test_joined_channels_are_cut_at_their_bounds(read):
    starts = np.array([[1, 361], [121, 481], [-1, -1], [241, 601]])
    variables = {
        "data": np.concatenate([*TRIALS[0].T, *TRIALS[1].T]).astype("i2"),
        "datastart": starts,
        "dataend": np.where(starts > 0, starts + 119, -1),
        "samplerate": np.where(starts > 0, 500, 0),
        "titles": ["fcr", "fcu", "off", "ecr"],
        "unittext": ["N", "V"],
        "unittextmap": np.where(starts > 0, 2, -1),
        "scaleunits": np.full((4, 2), 0.5),
        "scaleoffset": np.full((4, 2), 2),
    }
    data = read(variables)
    assert (list(data.channel_names), data.unit, data.description.rate_hz, len(data.recordings)) == (NAMES, "V", 500, 2)
    np.testing.assert_array_equal(data.signal, (np.vstack(TRIALS[:2]) + 2) / 2)
    with pytest.raises(InputError, match="do not fit the 700 samples"):
        read(variables | {"data": variables["data"][:700]})


@pytest.mark.parametrize(
    ("variables", "question", "variable", "expected"),
    [
        ({"a": FIRST, "s": {"b": TRIALS[1]}}, r"'a' \(120 x 3\), 's/b'", "s.b", TRIALS[1]),
        ({"emg_raw": FIRST, "emg_filt": TRIALS[1]}, "'emg_raw'.*'emg_filt'", "EMG_raw", FIRST),
        ({"last": FIRST[:60], "runs": cells(TRIALS)}, r"'runs' \(4 cells", "runs", np.vstack(TRIALS)),
        ({"last": FIRST[:60], "runs": cells(TRIALS)}, "'last'", "runs{2}", TRIALS[1]),
        ({f"take{at}": {"emg": TRIALS[at]} for at in (1, 2)}, "take1/emg", "take*/emg", np.vstack(TRIALS[1:3])),
        ({f"ch{at}": channel(at) for at in range(3)}, "ch0/values", "*/values", FIRST),
        ({"x": CUBE}, "--variable 'x:trial,time,channel'", "x:trial,time,channel", np.vstack(TRIALS)),
    ],
)
def test_what_is_unclear_is_asked_and_variable_answers(read, variables, question, variable, expected):
    with pytest.raises(InputError, match=question):
        read(variables, rate_hz=500, skip_damaged=True)
    np.testing.assert_array_equal(read(variables, rate_hz=500, variable=variable).signal, expected)
    with pytest.raises(InputError, match="--variable 'nothing' names no array"):
        read(variables, rate_hz=500, variable="nothing")


@pytest.mark.parametrize("suffix", [".mat", ".h5", ".npz"])
def test_the_names_of_variables_give_gestures(read, suffix):
    data = read({"fist": TRIALS[0], "rest": TRIALS[1], "fs": 500}, False, suffix, variable="{label}")
    assert (gestures_of(data), data.description.rate_hz) == (["fist", "rest"], 500)
    np.testing.assert_array_equal(data.signal, np.vstack(TRIALS[:2]))


def test_a_note_says_what_was_taken_and_passed_over(read):
    data = read({"emg": FIRST, "imu": {"data": TRIALS[1], "fs": 50}, "baseline": TRIALS[2]}, rate_hz=500)
    assert "variable 'emg'. Not taken for signal: 'imu/data', 'baseline'." in data.description.notes[0]


def test_a_clock_beside_the_matrix_is_held_against_the_rate(read):
    with pytest.raises(InputError, match="'stamps' shows 500 Hz, but --rate is 200 Hz"):
        read({"emg": FIRST, "stamps": np.arange(120) / 500}, rate_hz=200)


def test_labels_of_another_length_are_named(read):
    with pytest.raises(InputError, match="'cue' holds 100 values, but the signal has 120 samples"):
        read({"emg": FIRST, "cue": np.zeros(100)}, False, rate_hz=200, label_column="cue")


def test_turns_of_contraction_and_rest_are_labelled(read):
    session = {"tdata": CUBE.transpose(1, 2, 0), "mov": cells(["a", "b", "c", "d"]), "sF": 200, "nCh": 3}
    data = read({"recSession": session | {"nR": 2, "cT": 0.2, "rT": 0.1}}, labelled=False)
    assert [span[1:4] for span in spans_of(data)[:4]] == [
        (0, 40, "a"),
        (40, 60, "rest"),
        (60, 100, "a"),
        (100, 120, "rest"),
    ]


def test_a_model_is_given_one_recording(tmp_path):
    savemat(tmp_path / "a.mat", {"emg": cells(TRIALS)})
    with pytest.raises(InputError, match=r"holds 4 recordings \(emg/1, emg/2"):
        read_signal(tmp_path / "a.mat", 3)
    np.testing.assert_array_equal(read_signal(tmp_path / "a.mat", 3, variable="emg/2"), TRIALS[1])
