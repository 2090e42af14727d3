import numpy as np
import pandas as pd
import pytest
from intake import TABLES, csv, noise, spans_of, write, write_tables
from scipy.io import savemat

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from emg.readers.preparing.unlabelled import read_signal
from emg.readers.tables.suggestion import suggest

SIGNAL = noise(0)
LABELS = np.repeat([0, 1], 25)
CHANNELS = ["ch1", "ch2", "ch3"]


def test_the_pattern_gives_user_session_rep_and_label(tmp_path):
    for user in (10, 2):
        for rep in (1, 2):
            write(tmp_path / f"in/subject{user}/mon/R_{rep}_C_Fist.csv", csv(noise([user, rep])))
    for stray in (
        ".DS_Store",
        "notes.txt",
        "subject2/mon/._R_3_C_fist.csv",
        "__MACOSX/subject2/mon/R_1_C_a.csv",
    ):
        write(tmp_path / "in" / stray, b"\0\1")
    pattern = "subject{user}/{session}/R_{rep}_C_{label}.csv"
    data = prepare(tmp_path / "in", tmp_path / "out", pattern=pattern, rate_hz=500, ring=True)
    assert data.users == ("2", "10")
    assert [span[3:] for span in spans_of(data)] == [("fist", 0), ("fist", 1)] * 2
    np.testing.assert_array_equal(data.samples(3), noise([10, 2]))
    assert (data.description.rate_hz, data.description.rest, data.description.ring) == (500, None, True)


def test_one_long_table_keeps_each_user_whole_with_ignored_labels_as_gaps(tmp_path):
    labels = ["Idle"] * 20 + ["?"] * 10 + ["FIST"] * 20
    rows = [(at / 200, user, *SIGNAL[at], labels[at]) for user in ("b", "a") for at in range(50)]
    source = write(tmp_path / "all.csv", csv(rows, ["time (s)", "who", *CHANNELS, "what"]))
    columns = {"label_column": "What", "user_column": 2}
    data = prepare(source, tmp_path / "out", rate_hz=200, ignore_label="?", rest_label="idle", **columns)
    assert data.description.classes == ("fist", "idle")
    assert data.description.rest == "idle"
    assert spans_of(data)[:2] == [(0, 0, 20, "idle", 0), (0, 30, 50, "fist", 0)]
    np.testing.assert_array_equal(data.signal, np.vstack([SIGNAL, SIGNAL]))


def test_a_clock_that_starts_again_starts_a_recording(tmp_path):
    rows = [(at, *SIGNAL[at], 1) for _ in range(2) for at in range(50)]
    data = prepare(write(tmp_path / "a.csv", csv(rows)), tmp_path / "out", rate_hz=1, label_column=5)
    assert data.recordings["length"].tolist() == [50, 50]
    assert data.channels == 3
    assert any("starts wherever column 1 falls back" in note for note in data.description.notes)
    whole = prepare(tmp_path / "a.csv", tmp_path / "out", rate_hz=1, label_column=5, ignore_column=1)
    assert whole.recordings["length"].tolist() == [100]


@pytest.mark.parametrize(("name", "period"), [("Sample Index", 256), ("n", 256), ("Packet", 100), ("seq", 4)])
def test_a_devices_counter_is_no_channel_and_starts_no_recording(tmp_path, name, period):
    rows = [(at % period, *SIGNAL[at % 50], 1) for at in range(600)]
    source = write(tmp_path / "a.csv", csv(rows, [name, *CHANNELS, "cue"]))
    data = prepare(source, tmp_path / "out", rate_hz=1, label_column="cue")
    assert (data.recordings["length"].tolist(), data.channels) == ([600], 3)


@pytest.fixture
def with_sensors(tmp_path):
    rows = np.c_[SIGNAL, noise(1), LABELS]
    return write(tmp_path / "a.csv", csv(rows, [*CHANNELS, "AccX [g]", "AccY [g]", "Battery", "label"]))


@pytest.mark.parametrize("ignored", [["acc*", "BATTERY"], ["* [g]", -2], "4-6"])
def test_other_sensors_are_left_out_on_request(tmp_path, with_sensors, ignored):
    data = prepare(with_sensors, tmp_path / "out", rate_hz=1, label_column="label", ignore_column=ignored)
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert not any("Taken for channels" in note for note in data.description.notes)


def test_other_sensors_are_known_by_their_names(tmp_path, with_sensors):
    data = prepare(with_sensors, tmp_path / "out", rate_hz=1, label_column="label")
    assert data.channel_names == tuple(CHANNELS)
    assert "Not taken for channels: column 'AccX [g]', column 'AccY [g]', column 'Battery'." in data.description.notes
    np.testing.assert_array_equal(read_signal(with_sensors, 3, ["4-6"]), SIGNAL)


@pytest.mark.parametrize("ignored", ["gyro*", "gyro", "4-8", "0"])
def test_ignoring_a_column_that_is_not_there_is_refused(tmp_path, with_sensors, ignored):
    with pytest.raises(InputError, match=r"a.csv: --ignore-column '.*' names no column. It has 7 columns \(ch1"):
        prepare(with_sensors, tmp_path / "out", rate_hz=1, label_column="label", ignore_column=ignored)


def test_labels_that_differ_only_in_punctuation_are_named(tmp_path):
    labels = np.repeat(["wave in", "Wave_In", "rest", "rest.", "1.5", "15", "-1", "1", "fist", "fist"], 5)
    source = write(tmp_path / "a.csv", csv((*row, label) for row, label in zip(SIGNAL, labels, strict=True)))
    notes = prepare(source, tmp_path / "out", rate_hz=1, label_column=4).description.notes
    alike = [note.partition(" are read")[0] for note in notes if "different gestures" in note]
    assert alike == ["'rest' and 'rest.'", "'wave in' and 'wave_in'"]


def test_many_missing_labels_do_not_bury_other_damage(tmp_path):
    rows = [(*row, "" if 5 <= at < 45 else "x") for at, row in enumerate(SIGNAL)] + [(1, 2)]
    with pytest.raises(InputError) as refusal:
        prepare(write(tmp_path / "a.csv", csv(rows)), tmp_path / "out", rate_hz=1, label_column=4)
    heading, torn, missing, other_means = str(refusal.value).splitlines()
    assert "--manifest" in other_means
    assert heading.startswith("41 rows") and "line 51: 2 values" in torn
    assert "line 6 and 39 more, up to line 45: the label is missing" in missing


def test_missing_labels_are_damage_unless_ignored(tmp_path):
    source = write(tmp_path / "a.csv", csv((*row, "" if at == 9 else "x") for at, row in enumerate(SIGNAL)))
    with pytest.raises(InputError, match="line 10: the label is missing"):
        prepare(source, tmp_path / "out", rate_hz=1, label_column=4)
    data = prepare(source, tmp_path / "out", rate_hz=1, label_column=4, ignore_label="")
    assert [span[:3] for span in spans_of(data)] == [(0, 0, 9), (0, 10, 50)]


def test_a_mat_file_names_its_label_vector(tmp_path):
    savemat(tmp_path / "a.mat", {"emg": SIGNAL.T, "cue": LABELS, "rate": 200})
    data = prepare(tmp_path / "a.mat", tmp_path / "out", rate_hz=200, label_column="cue")
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert spans_of(data) == [(0, 0, 25, "0", 0), (0, 25, 50, "1", 0)]


def test_a_feature_table_is_one_training_user(tmp_path):
    source = write(tmp_path / "f.csv", csv(np.c_[SIGNAL, LABELS]))
    data = prepare(source, tmp_path / "out", format="features")
    assert (data.description.kind, data.split.train, data.signal.shape) == ("features", ("1",), (50, 3))


def test_files_whose_named_columns_differ_in_order_are_refused(tmp_path):
    for user, header in enumerate(("abc", "abc", "bac")):
        write(tmp_path / f"in/user{user}/fist.csv", csv(SIGNAL, list(header)))
    with pytest.raises(InputError, match=r"user2/fist.csv: its columns run b, a, c"):
        prepare(tmp_path / "in", tmp_path / "out", **TABLES)


SAVERS = {
    "plain.csv": lambda path: write(path, csv(SIGNAL)),
    "labelled.txt": lambda path: write(path, csv(np.c_[SIGNAL, LABELS])),
    "named.csv": lambda path: write(path, csv(np.c_[LABELS, SIGNAL], ["gesture", *CHANNELS])),
    "reordered.csv": lambda path: write(path, csv(SIGNAL[:, ::-1], CHANNELS[::-1])),
    "units.csv": lambda path: write(path, csv([["mV"] * 3, *SIGNAL], CHANNELS)),
    "frame.csv": lambda path: pd.DataFrame(SIGNAL).to_csv(path),
    "numpy.dat": lambda path: np.savetxt(path, SIGNAL, header="a b c"),
    "turned.npy": lambda path: np.save(path, SIGNAL.T),
    "timed.mat": lambda path: savemat(path, {"x": np.c_[np.arange(50) / 200, SIGNAL]}, do_compression=True),
}


@pytest.mark.parametrize("name", SAVERS)
def test_read_signal_finds_the_channels(tmp_path, name):
    SAVERS[name](tmp_path / name)
    np.testing.assert_array_equal(read_signal(tmp_path / name, 3), SIGNAL)


def test_read_signal_reads_an_armband_file(tmp_path):
    signal = noise(1, channels=8)
    path = write(tmp_path / "classe_0.dat", signal.astype("<i2").tobytes())
    np.testing.assert_array_equal(read_signal(path, 8), signal)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (csv(noise(0, channels=4)), "holds 4 channels, but 3"),
        (csv(np.c_[SIGNAL, np.zeros(50)], [*CHANNELS, "ch4"]), "holds 4 channels"),
        (csv([["(1)", "(2)", "3"], *SIGNAL], CHANNELS), r"line 2: column 'ch1' holds '\(1\)'"),
        (csv([["1", "x"], *SIGNAL], CHANNELS), "line 2: 2 values"),
        (csv(noise(0, channels=6), CHANNELS * 3), "the header names 9 columns, but the rows hold 6"),
        ("1,200\t5\t7\n14\t2,300\t1\n", "decimals or thousands"),
        ("", "no rows of numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_read_signal_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_signal(write(tmp_path / "a.csv", content), 3)


def test_a_pickle_is_never_loaded(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    np.save(tmp_path / "a.npy", np.array([Touch()]))
    with pytest.raises(InputError, match="pickled"):
        read_signal(tmp_path / "a.npy", 1)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("name", ["turned.npy", "timed.mat"])
def test_a_truncated_array_is_refused(tmp_path, name):
    SAVERS[name](tmp_path / name)
    write(tmp_path / name, (tmp_path / name).read_bytes()[:-40])
    with pytest.raises(InputError, match="not a whole"):
        read_signal(tmp_path / name, 3)


@pytest.mark.parametrize(
    ("template", "pattern"),
    [
        ("subject{0}/R_{1}_C_{2}.csv", "subject{user}/R_{rep}_C_{label}.csv"),
        ("{0}/{2}_{1}.npy", "{user}/{label}_{rep}.npy"),
        ("day{1}/S{0}/gesture{2}.txt", "day{session}/S{user}/gesture{label}.txt"),
    ],
)
def test_a_pattern_is_suggested(template, pattern):
    assert suggest([template.format(a, b, c) for a in (1, 12) for b in (1, 2) for c in (0, 1)]) == pattern


def test_an_unknown_layout_shows_paths_and_a_pattern_that_reads_it(tmp_path):
    write_tables(tmp_path / "in")
    with pytest.raises(InputError, match=r"user1/fist\.csv") as error:
        prepare(tmp_path / "in", tmp_path / "out")
    assert f"--pattern '{TABLES['pattern']}'" in str(error.value)


def test_a_mat_file_that_expands_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("emg.readers.source.MAX_FILE_BYTES", 50_000)
    savemat(tmp_path / "a.mat", {"emg": np.zeros((10_000, 3))}, do_compression=True)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_signal(tmp_path / "a.mat", 3)


def test_guesses_are_noted(tmp_path):
    content = ("Subject,7\n" + csv((*row, "кулак") for row in SIGNAL)).encode("cp1251")
    data = prepare(write(tmp_path / "a.csv", content), tmp_path / "out", rate_hz=1, label_column=4)
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert "taken for a title" in data.description.notes[0]
    assert "Windows-1252" in data.description.notes[1]


def test_a_data_set_of_tables_is_called_after_its_folder(tmp_path):
    write_tables(tmp_path / "in")
    sets = [prepare(tmp_path / "in", tmp_path / name, **TABLES) for name in ("monday", "friday", "epn612")]
    assert [data.description.name for data in sets] == ["monday", "friday", "epn612 (tables)"]
    assert len({data.fingerprint for data in sets}) == 1
