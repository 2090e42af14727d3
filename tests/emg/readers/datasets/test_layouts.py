"""The known layouts, on small made-up sources."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from intake import epn_user, noise, spans_of, write, write_epn
from oracle import import_libemg
from scipy.io import savemat

from emg.data.recording import Split
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare


def test_epn612_has_its_fixed_split_and_says_what_is_missing(tmp_path):
    for user in (2, 10, 306, 307, 332, 333):
        write_epn(tmp_path / "in" / "EMG-EPN612 Dataset", user)
    data = prepare(tmp_path / "in", tmp_path / "out")
    assert data.split == Split(("2", "10", "306"), ("307", "332"), ("333",))
    assert data.description.classes == ("noGesture", "fist", "waveIn", "waveOut", "open")
    assert np.bincount(data.recordings["user"]).tolist() == [20, 20, 20, 10, 10, 10]
    assert "303 of the 306 training users are missing: 1,3-9,11-305." in data.description.notes
    np.testing.assert_array_equal(data.samples(2), noise([2, 0, 3], 30, 8))
    assert data.spans[["active_start", "active_stop"]][:2].tolist() == [(4, 30), (0, 30)]
    assert [rep for *_, gesture, rep in spans_of(data)[:20] if gesture == "fist"] == [0, 1, 2, 3]
    assert b"PRIVATE" not in data.path.read_bytes()
    zipped = shutil.make_archive(tmp_path / "download", "zip", tmp_path / "in")
    assert prepare(zipped, tmp_path / "zipped").fingerprint == data.fingerprint


def test_epn612_keeps_pinch_on_request_and_points_out_empty_parts(tmp_path):
    write_epn(tmp_path, 1), write_epn(tmp_path, 2)
    data = prepare(tmp_path / "trainingJSON", tmp_path / "out", pinch=True)
    assert data.description.classes[-1] == "pinch"
    assert "--val-users and --test-users" in data.description.notes[-1]


def test_epn612_damage_is_reported_in_one_go(tmp_path):
    content = epn_user(1)
    content["trainingSamples"]["idx_1"]["emg"]["ch2"].pop()
    content["trainingSamples"]["idx_2"]["emg"]["ch2"][3] = float("nan")
    content["testingSamples"]["idx_4"]["groundTruthIndex"] = [5, 31]
    write_epn(tmp_path, 1, content)
    write(write_epn(tmp_path, 2), json.dumps(epn_user(2))[:5000])
    write(write_epn(tmp_path, 3), "[" * 100_000)
    with pytest.raises(InputError) as error:
        prepare(tmp_path, tmp_path / "out")
    causes = ("idx_1: the channels", "idx_2: sample 4", "idx_4: groundTruthIndex", "cut short", "nested")
    assert [cause for cause in causes if cause not in str(error.value)] == []
    data = prepare(tmp_path, tmp_path / "out", skip_damaged=True)
    assert len(data.recordings) == 17
    assert any("3 recordings, 2 files" in note for note in data.description.notes)


@pytest.mark.parametrize(
    ("index", "marked", "bounds"),
    [
        (None, range(6, 20), (6, 20)),
        ([], range(6, 20), (6, 20)),
        ([7, 31], range(6, 30), (6, 30)),
        ([7, 31], range(6, 31), (6, 30)),
        ([0, 19], range(20), (0, 20)),
        ([6, 19], range(6, 20), (6, 20)),
        ([3, 12], range(6, 20), (2, 12)),
        (None, range(0), (0, 30)),
    ],
)
def test_epn612_takes_bounds_from_the_mask_and_warns_of_none(index, marked, bounds, tmp_path):
    content = epn_user(1)
    mask = [int(sample in marked) for sample in range(max(30, marked.stop))]
    content["trainingSamples"]["idx_1"] |= {"groundTruthIndex": index, "groundTruth": mask}
    write_epn(tmp_path / "in", 1, content)
    data = prepare(tmp_path / "in", tmp_path / "out")
    assert data.spans[["active_start", "active_stop"]][0].tolist() == bounds
    warnings = [note for note in data.description.notes if "groundTruth" in note]
    assert ["user1.json" in note and "trainingSamples.idx_1." in note for note in warnings] == (
        [] if marked else [True]
    )


def test_a_truncated_armband_file_is_refused(tmp_path):
    write(tmp_path / "PreTrainingDataset/Male0/training0/classe_0.dat", bytes(161))
    with pytest.raises(InputError, match=r"classe_0\.dat: cut short"):
        prepare(tmp_path, tmp_path / "out")


def test_ninapro_offsets_labels_and_gives_rest_a_repetition(tmp_path):
    (tmp_path / "in").mkdir()
    labels, reps = np.repeat([0, 1, 0, 1, 0], 10), np.repeat([0, 1, 0, 2, 0], 10)
    for exercise in (1, 2, 3):
        emg = noise(exercise, 50, 10) / 7
        emg[15, 0] = np.nan if exercise == 3 else 1
        savemat(tmp_path / f"in/S1_A1_E{exercise}.mat", {"emg": emg, "restimulus": labels, "rerepetition": reps})
    (tmp_path / "zips").mkdir()
    shutil.make_archive(tmp_path / "zips" / "s1", "zip", tmp_path / "in")
    data = prepare(tmp_path / "zips", tmp_path / "out", skip_damaged=True)
    assert (data.description.classes, data.description.rate_hz) == (("rest", "1", "13", "30"), 100)
    assert [span[3:] for span in spans_of(data)[:5]] == [
        ("rest", 0),
        ("1", 0),
        ("rest", 1),
        ("1", 1),
        ("rest", 1),
    ]
    assert data.recordings["length"].tolist() == [50, 50, 15, 34]
    assert spans_of(data)[11:13] == [(2, 10, 15, "30", 0), (3, 0, 4, "30", 0)]


def test_a_handler_needs_a_rate_and_labels(tmp_path):
    handler = SimpleNamespace(data=[noise(0)], extra_attributes=["moves"], moves=[np.full((50, 1), 3)])
    with pytest.raises(InputError, match="rate_hz"):
        prepare(handler, tmp_path)
    with pytest.raises(InputError, match="label_column; it has: moves"):
        prepare(handler, tmp_path, rate_hz=200)
    assert spans_of(prepare(handler, tmp_path, rate_hz=200, label_column="moves")) == [(0, 0, 50, "3", 0)]


def test_a_real_libemg_handler_is_read(tmp_path):
    libemg = import_libemg().data_handler
    for user, gesture, rep in np.ndindex(3, 2, 2):
        np.savetxt(tmp_path / f"S_{user}_C_{gesture}_R_{rep}.csv", noise([user, gesture, rep]), delimiter=",")
    bounds = {"subjects": ("S_", "_C"), "classes": ("_C_", "_R"), "reps": ("_R_", ".csv")}
    handler = libemg.OfflineDataHandler()
    handler.get_data(str(tmp_path), [libemg.RegexFilter(*ends, list("012"), name) for name, ends in bounds.items()])
    data = prepare(handler, tmp_path / "out", rate_hz=200, rest_label=0)
    assert len(data.recordings) == 12
    for (recording, _, _, gesture, rep), user in zip(spans_of(data), data.span_users, strict=True):
        np.testing.assert_array_equal(data.samples(recording), noise([int(data.users[user]), int(gesture), rep]))
