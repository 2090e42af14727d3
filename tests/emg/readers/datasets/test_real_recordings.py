"""The published cohorts are recognised without options, and give their known figures."""

import numpy as np
import pytest
from intake import spans_of

from emg.data.fetch import COHORTS, content_digest
from emg.data.quality import warnings
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare


def outline(data):
    description = data.description
    return len(data.users), len(data.recordings), data.channels, description.rate_hz, len(description.classes)


def test_myo_armband(recordings, tmp_path):
    data = prepare(recordings / "myo-armband", tmp_path)
    assert outline(data) == (40, 2128, 8, 200, 7)
    assert (len(data.signal), data.signal.dtype, data.description.full_scale) == (2_118_875, np.int8, 128)
    assert [len(part) for part in (data.split.train, data.split.val, data.split.test)] == [16, 6, 18]
    assert all(user.startswith("eval-") for user in data.split.test)
    assert len(set(data.recordings["session"])) == 22 + 3 * 18
    expected = np.fromfile(recordings / "myo-armband/PreTrainingDataset/Female0/training0/classe_12.dat", "<i2")
    np.testing.assert_array_equal(data.samples(12).ravel(), expected)
    assert spans_of(data)[12][3:] == ("hand close", 1)
    copies = [warning.split()[1] for warning in warnings(data) if "eval-Female0 share 28" in warning]
    assert len(copies) == 3
    assert ", ".join(copies) in data.description.notes[0]


def test_the_pinned_digest_is_that_of_myo_armband(recordings):
    cohort = COHORTS["myo-armband"]
    assert content_digest(recordings / "myo-armband", cohort.recordings) == cohort.digest


def test_myo_kanoga(recordings, tmp_path):
    data = prepare(recordings / "myo-kanoga", tmp_path)
    assert outline(data) == (COHORTS["myo-kanoga"].users, 1000, 8, 200, 8)
    assert (data.description.classes, data.signal.dtype) == (COHORTS["myo-kanoga"].gestures, np.int8)
    gestures = data.spans[data.spans["gesture"] != data.rest]
    assert np.median(gestures["active_start"]) / 200 == pytest.approx(1.5, abs=0.2)


def test_epn612(recordings, tmp_path):
    data = prepare(recordings / "epn612", tmp_path, val_users="12")
    assert outline(data) == (2, 500, 8, 200, 5)
    assert (len(data.signal), data.split.train, data.rest, data.spans["rep"].max()) == (
        495_587,
        ("10",),
        0,
        49,
    )


def test_myo_readings_by_layout_and_by_pattern(recordings, tmp_path):
    source = recordings / "myo-readings"
    with pytest.raises(InputError, match=r"64917-1/2.txt: line 1032.*\n.*64917-1/2.txt: line 1033"):
        prepare(source, tmp_path / "known")
    data = prepare(source, tmp_path / "known", skip_damaged=True)
    assert outline(data) == (38, 38 * 8 + 1, 8, 200, 8)
    options = {"pattern": "{user}-{session}/*.txt", "rate_hz": 200, "label_column": 9, "rest_label": 0}
    table = prepare(source, tmp_path / "table", skip_damaged=True, **options)
    assert np.array_equal(table.signal, data.signal)
    assert np.array_equal(table.spans, data.spans)
    assert table.split == data.split


def test_synapse_by_layout_and_by_pattern(recordings, tmp_path):
    data = prepare(recordings / "synapse", tmp_path / "known")
    assert outline(data) == (10, 100, 8, 512, 5)
    assert (len(data.signal), data.rest) == (100 * 2560, None)
    pattern = "Session{session}/*_subject_{user}/gesture{label}_trial{rep}.csv"
    table = prepare(recordings / "synapse", tmp_path / "table", pattern=pattern, rate_hz=512)
    assert table.fingerprint == data.fingerprint


def test_ninapro(recordings, tmp_path):
    data = prepare(recordings / "ninapro-db1", tmp_path)
    assert outline(data) == (12, 12, 10, 100, 13)
    assert set(data.spans["rep"]) == set(range(10))
    assert (data.spans["stop"] - data.spans["start"]).sum() == len(data.signal)


def test_rock_paper_scissors(recordings, tmp_path):
    data = prepare(recordings / "rock-paper-scissors", tmp_path)
    assert outline(data) == (10, 180, 3, 500, 3)
    assert set(data.recordings["length"]) == {1500}


def test_myo_fingers(recordings, tmp_path):
    data = prepare(recordings / "myo-fingers", tmp_path)
    assert (data.signal.shape, data.description.kind, data.rest) == ((6823, 80), "features", 5)
