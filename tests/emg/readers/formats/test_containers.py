"""Files written by each container's own library read back exactly."""

import json
import shutil
import sys

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb
from intake import noise, spans_of, write
from scipy.io import savemat

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from emg.readers.preparing.unlabelled import read_signal

RATE_HZ = 500
SIGNAL, MOTION = noise(0, 1000), noise(1, 100, 1)[:, 0]
NAMES = ("flexor", "extensor", "thumb")
LABELS = np.repeat(["rest", "fist"], 500)
HALVES = [(0, 0, 500, "rest", 0), (0, 500, 1000, "fist", 0)]


def write_edf(path, annotations=((0, 1, "rest"), (1, 1, "Fist")), third_hz=RATE_HZ):
    is_bdf = path.suffix == ".bdf"
    kind, signal_kind = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-1000, 1000), "digital_range": (-1000, 1000)}
    rates = (RATE_HZ, RATE_HZ, third_hz)
    signals = [
        signal_kind(values[: 2 * rate_hz].astype(float), rate_hz, label=name, physical_dimension="uV", **ranges)
        for name, values, rate_hz in zip(NAMES, SIGNAL.T, rates, strict=True)
    ]
    signals.insert(1, signal_kind(MOTION.astype(float), 50, label="wrist", physical_dimension="deg", **ranges))
    path.parent.mkdir(parents=True, exist_ok=True)
    notes = [edfio.EdfAnnotation(*each) for each in annotations]
    kind(signals, patient=edfio.Patient(name="PRIVATE"), annotations=notes).write(path)


def write_wfdb(path):
    fields = {"fmt": ["16"] * 3, "adc_gain": [4.0] * 3, "baseline": [7] * 3, "write_dir": str(path.parent)}
    wfdb.wrsamp(path.stem, RATE_HZ, ["uV"] * 3, list(NAMES), d_signal=4 * SIGNAL + 7, **fields)
    wfdb.wrann(path.stem, "atr", np.array([0, 500]), ["+"] * 2, aux_note=["(rest", "(fist"], write_dir=str(path.parent))


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("session/emg", data=SIGNAL.T, compression="gzip").attrs["channel_names"] = NAMES
        file["session/imu"], file["session/label"] = noise(1, 1000, 6), LABELS.astype("S")
        file["session/imu"].attrs["fs"], file["session"].attrs["sampling_rate"] = 50, RATE_HZ
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/emg")


def write_hdf5_vectors(path):
    with h5py.File(path, "w") as file:
        file.create_group("device").attrs["sampling rate"] = RATE_HZ
        for number, values in enumerate(SIGNAL.T, 9):
            file[f"device/raw/channel_{number}"] = values[:, None]
        file["device/raw/nSeq"], file["device/label"] = np.arange(1000)[:, None] % 16, LABELS.astype("S")


def write_matlab_73(path):
    """As MATLAB writes it: a header before the HDF5, arrays transposed, and a cell of strings as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rec/emg"], file["rec/fs"] = SIGNAL.T.astype(float), [[float(RATE_HZ)]]
        for word in ("rest", "fist"):
            file[f"#refs#/{word}"] = np.array([[ord(letter)] for letter in word], np.uint16)
            file[f"#refs#/{word}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = {word: file[f"#refs#/{word}"].ref for word in ("rest", "fist")}
        file.create_dataset("rec/label", data=[[references[word] for word in LABELS]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def frame():
    return pd.DataFrame(
        {"time (s)": np.arange(1000) / RATE_HZ, **dict(zip(NAMES, SIGNAL.T, strict=True)), "label": LABELS}
    )


def write_parquet_lists(path):
    times = pd.date_range("2024", periods=1000, freq="2ms")
    pd.DataFrame({"emg": list(SIGNAL), "label": pd.Categorical(LABELS)}, times).to_parquet(path)


WRITERS = {
    "a.edf": write_edf,
    "a.bdf": write_edf,
    "a.hea": write_wfdb,
    "a.h5": write_hdf5,
    "vectors.hdf5": write_hdf5_vectors,
    "new.mat": write_matlab_73,
    "struct.mat": lambda path: savemat(path, {"EMG": {"data": SIGNAL, "srate": RATE_HZ, "label": LABELS}}),
    "a.parquet": lambda path: frame().to_parquet(path),
    "lists.parquet": write_parquet_lists,
    "a.xlsx": lambda path: frame().to_excel(path),
}


@pytest.fixture
def path(tmp_path, name):
    (tmp_path / "in/ann").mkdir(parents=True)
    WRITERS[name](tmp_path / "in/ann" / name)
    return tmp_path / "in/ann" / name


def read(path, source=None, **options):
    label_column = None if path.suffix in (".edf", ".bdf", ".hea") else "label"
    root = path.parents[2]
    return prepare(
        source or root / "in", root / "out", pattern="{user}/*" + path.suffix, label_column=label_column, **options
    )


@pytest.mark.parametrize("name", WRITERS)
def test_signal_rate_and_labels_read_back(path, tmp_path):
    data = read(path, shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "in"))
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert (data.description.rate_hz, spans_of(data)) == (RATE_HZ, HALVES)
    assert b"PRIVATE" not in data.path.read_bytes()
    np.testing.assert_array_equal(read_signal(path, 3, rate_hz=RATE_HZ), SIGNAL)
    with pytest.raises(InputError, match="500 Hz, but the model needs 512 Hz"):
        read_signal(path, 3, rate_hz=512)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(path):
    cut = path.with_suffix(".dat") if path.suffix == ".hea" else path
    write(cut, cut.read_bytes()[:-1000])
    with pytest.raises(InputError, match=f"{path.name}: (not a whole|cut short)"):
        read(path)


@pytest.mark.parametrize("name", ["a.h5", "new.mat", "a.parquet", "a.xlsx", "a.hea"])
def test_the_limit_holds_for_what_a_file_unpacks_to(path, monkeypatch):
    size = path.stat().st_size
    monkeypatch.setattr("emg.readers.source.check_size", lambda *_: None)
    monkeypatch.setattr("emg.readers.source.read_bytes", lambda path, max_bytes: path.read_bytes())
    monkeypatch.setattr("emg.readers.source.MAX_FILE_BYTES", min(size, 5000))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.edf", "edfio", "edf"), ("a.hea", "wfdb", "wfdb"), ("a.xlsx", "openpyxl", "xlsx")]
)
def test_a_missing_library_names_its_extra(path, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'emg-tune\[{extra}\]'"):
        read(path, skip_damaged=True)


def test_hdf5_data_in_other_files_is_not_read(tmp_path):
    SIGNAL.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("emg", SIGNAL.shape, SIGNAL.dtype, external=str(tmp_path / "other.bin"))
    with pytest.raises(InputError, match="stored in other files"):
        read_signal(tmp_path / "a.h5", 3)


@pytest.mark.parametrize(
    ("changes", "options", "outcome"),
    [
        ({"annotations": [(0, None, "rest"), (1, None, "fist")]}, {}, HALVES),
        ({"annotations": [(0, None, "start"), (0.5, 1, "fist")]}, {}, [(0, 250, 750, "fist", 0)]),
        ({"annotations": [(0, 2, "block"), (0, 1, "rest"), (1, 1, "fist")]}, {"ignore_label": "block"}, HALVES),
        ({"annotations": [(0, 2, "block"), (1, 1, "fist")]}, {}, "'block' and 'fist' overlap at 1 s"),
        ({"annotations": []}, {}, "no events that say the gesture"),
        ({"third_hz": 250}, {}, "different rates: 500 Hz in .*; 250 Hz in column 'thumb'"),
        ({"third_hz": 250}, {"channel": ["extensor", "flexor"]}, HALVES),
    ],
)
def test_annotations_and_rates(tmp_path, changes, options, outcome):
    write_edf(path := tmp_path / "in/ann/a.edf", **changes)
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read(path, **options)
    else:
        assert spans_of(read(path, **options)) == outcome


def test_bids_is_detected_and_its_sidecars_are_inherited(tmp_path):
    root = tmp_path / "in"
    write(root / "task-grip_emg.json", json.dumps({"SamplingFrequency": RATE_HZ}))
    write(root / "channels.tsv", "name\ttype\nflexor\tEMG\nwrist\tMISC\nextensor\tEMG\nthumb\tECG\n")
    recording = root / "sub-01/ses-2/emg/sub-01_ses-2_task-grip_emg.bdf"
    for path in (recording, root / "sub-02/emg/sub-02_task-open_emg.edf", root / "derivatives/sub-03_task-a_emg.edf"):
        write_edf(path, annotations=())
    events = "onset\tduration\ttrial_type\tside\n0\t1\trest\tn/a\n1\t1\tfist\tleft\n"
    write(recording.with_name("sub-01_ses-2_task-grip_events.tsv"), events)
    data = prepare(root, tmp_path / "out")
    assert (data.users, data.channel_names, data.unit) == (("01", "02"), NAMES[:2], "µV")
    assert spans_of(data) == [*HALVES, (1, 0, 1000, "open", 0)]
    np.testing.assert_array_equal(read_signal(recording, 2), SIGNAL[:, :2])
    assert spans_of(prepare(root / "sub-01", tmp_path / "out", label_column="side", channel=1))[0][3] == "left"
    write(root / "task-grip_emg.json", json.dumps({"SamplingFrequency": 1000}))
    with pytest.raises(InputError, match=r"500 Hz, but task-grip_emg\.json states 1000 Hz"):
        prepare(root, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "columns", "label", "more", "expected"),
    [
        ("S1_E2_A1.mat", 12, 18, {}, (12, 2000, "18")),  # DB2, DB3 and DB7
        ("S1_E2_A1.mat", 12, 2, {"frequency": 2000}, (12, 2000, "14")),  # DB4
        ("S1_E3_A1.mat", 16, 1, {"frequency": 200}, (16, 200, "30")),  # DB5
        ("S1_D1_T2.mat", 16, 3, {}, (14, 2000, "3")),  # DB6
    ],
)
def test_the_later_ninapro_databases(tmp_path, name, columns, label, more, expected):
    signal, labels = noise(0, 101, columns), np.repeat([0, label], 50)
    signal[:, 8:10] *= "_D" not in name
    (tmp_path / "in").mkdir()
    savemat(tmp_path / "in" / name, {"emg": signal, "restimulus": labels, "rerepetition": np.sign(labels), **more})
    data = prepare(tmp_path / "in", tmp_path / "out")
    assert (data.channels, data.description.rate_hz, data.description.classes[1]) == expected
    np.testing.assert_array_equal(data.signal, signal[:100, signal.any(axis=0)])
    write(tmp_path / "in/other" / name, (tmp_path / "in" / name).read_bytes())
    with pytest.raises(InputError, match="one database at a time"):
        prepare(tmp_path / "in", tmp_path / "out")


FORCES = [str(number) for number in range(41, 50)]


@pytest.mark.parametrize("names", [("restimulus", "rerepetition"), ("stimulus", "repetition")])
@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ([1, 2, 4, 6, 8, 9, 16, 32, 40], FORCES),
        (range(41, 50), FORCES),
        ([1, 2, 4], FORCES[:3]),
        (range(1, 24), [str(number) for number in range(30, 53)]),  # DB4's grasps
    ],
)
def test_ninapro_exercise_3_is_read_in_every_numbering(tmp_path, names, codes, expected):
    labels = np.repeat([0, *codes], 10)
    (tmp_path / "in").mkdir()
    variables = {"emg": noise(0, len(labels), 12), names[0]: labels, names[1]: np.sign(labels)}
    savemat(tmp_path / "in/S1_E3_A1.mat", variables)
    assert [span[3] for span in spans_of(prepare(tmp_path / "in", tmp_path / "out"))] == ["rest", *expected]


@pytest.mark.parametrize("name", ["day", "session", "date"])
@pytest.mark.parametrize("as_date", [True, False])
def test_a_column_of_dates_in_parquet_divides_sessions(tmp_path, name, as_date):
    days = pd.to_datetime(np.repeat(["2024-05-01", "2024-05-08"], 500))
    (tmp_path / "in/ann").mkdir(parents=True)
    frame().assign(**{name: days.date if as_date else days}).to_parquet(path := tmp_path / "in/ann/a.parquet")
    data = read(path)
    assert data.recordings["session"].tolist() == [0, 1]
    np.testing.assert_array_equal(data.signal, SIGNAL)
