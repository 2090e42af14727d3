"""What lies round a text table is neither samples nor damage, and damage is still found."""

import gzip
import json
import re

import devices
import numpy as np
import pytest
from devices import emg, lines
from intake import csv, noise, write

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from emg.readers.tables.stated_rates import stated_rates

SIGNAL = noise(0, 100)
ROWS = lines(SIGNAL.T, ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        write(tmp_path / "in/ann/fist.txt", content if isinstance(content, bytes) else "\n".join(content))
        return prepare(tmp_path / "in", tmp_path / "out", pattern="{user}/{label}.txt", **options)

    return read


@pytest.mark.parametrize(
    ("line", "rates"),
    [
        ("Sampling Rate (Hz):\t2000", [2000]),
        ("fs=512", [512]),
        ('{"sample_rate": 200}', [200]),
        ("Sample frequency 2,000 Hz", [2000]),
        ("Rate: 1259,259", [1259.259]),
        ("Interval=\t0,0005 s", [2000]),
        ("Sampling interval (ms)\t0.5", [2000]),
        ("1000 samples/sec", [1000]),
        ("EMG sampling rate: 1926 Hz, ACC sampling rate: 148 Hz", [1926]),
        ("Baud rate: 115200", []),
        ("Low-pass frequency: 450 Hz", []),
        ("Frequency: 50 Hz", []),
        ("Interval: 3 s", []),
    ],
)
def test_a_header_states_a_rate_in_many_ways(line, rates):
    assert stated_rates([line.split("\t")], sure_only=False) == rates


@pytest.mark.parametrize(
    "header",
    [
        ["Devices,,,", "2000,,,", ",,EMG - Voltage,", "Frame,Sub Frame,EMG1,EMG2", ",,V,V"],
        ["Interval=\t0.001 s", "ExcelDateTime=\t4.5e+04\t01/01/24 12:00:00", "ChannelTitle=\tFlexor\tExtensor"],
        ["fist.acq", "1 msec/sample", "2 channels", "Flexor", "mV", "Extensor", "mV", "CH1\tCH2\t"],
        ["fist.acq", "1 msec/sample", "2 channels", "Flexor", "mV", "Extensor", "mV", "CH1\tCH2\t", "0\t0\t"],
    ],
)
def test_the_numbers_in_a_header_are_no_samples_even_if_none_follow(read, header):
    with pytest.raises(InputError, match=r"ann/fist\.txt: .*holds no (samples|rows)"):
        read(header, rate_hz=1000)


def test_a_repeated_header_starts_a_recording(read):
    data = read(devices.labchart() * 2)
    assert data.recordings["length"].tolist() == [300, 300]
    np.testing.assert_array_equal(data.samples(1), emg(2).astype(np.float32))
    assert len(read(["a,b,c", *ROWS] * 3, rate_hz=200).recordings) == 3


@pytest.mark.parametrize("damage", ["connection lost", "lost, retrying", "x,1,2", "NA,NA,NA", "1,2,3,4", "err,err,err"])
def test_words_between_rows_are_damage(read, damage):
    with pytest.raises(InputError, match=r"1 row cannot be read.*\n.*line 52: "):
        read(["a,b,c", *ROWS[:50], damage, *ROWS[50:]], rate_hz=200)


@pytest.mark.parametrize(("header", "extra"), [("a,b,c,Marker", "7"), ("a,b,c,said", "go"), ("a,b,c", "go on")])
def test_a_cell_at_the_end_of_some_rows_is_no_damage(read, header, extra):
    rows = [f"{row},{extra}" if at % 30 == 5 else row for at, row in enumerate(ROWS)]
    data = read([header, *rows], rate_hz=200)
    assert data.channel_names == ("a", "b", "c")
    np.testing.assert_array_equal(data.signal, SIGNAL)


@pytest.mark.parametrize("counts", ["300.0", "3.0E+02"])
def test_counts_are_known_after_a_spreadsheet_has_formatted_them(read, counts):
    np.testing.assert_array_equal(read(devices.biopac(counts=counts)).signal, emg(2).astype(np.float32))


def test_a_column_added_on_the_right_shifts_no_names(read):
    content = [line.partition("\t#")[0] + "\t1" * ("=" not in line) for line in devices.labchart()]
    data = read(content)
    assert data.channel_names == ("Flexor", "Extensor")
    np.testing.assert_array_equal(data.signal, emg(2).astype(np.float32))


def test_a_row_of_different_units_gives_no_names(read):
    data = read(["a,b,c", "mV,uV,deg", *lines((SIGNAL * [1, 1000, 1]).T, ",")], rate_hz=200)
    assert data.channel_names == ("a", "b")
    np.testing.assert_allclose(data.signal, SIGNAL[:, :2], rtol=1e-6)


def test_a_word_in_the_first_row_is_damage(read):
    with pytest.raises(InputError, match="line 2: column 'a' holds 'about 3'"):
        read(["a,b,c", "about 3,1,2", *ROWS], rate_hz=200)


def test_a_first_sample_of_whole_numbers_stays(read):
    data = read(["Study", "Day one", "a,b,c", "512,512,512", *lines((SIGNAL + 512).T, ",")], rate_hz=200)
    assert len(data.signal) == 101


def test_two_tables_of_emg_are_a_question_that_first_line_answers(read):
    content = ["emg1,emg2,emg3", *ROWS, "", "emg4,emg5", *lines(SIGNAL.T[:2], ",")]
    with pytest.raises(InputError, match=r"several tables, at the lines 2, 104. .*--first-line"):
        read(content, rate_hz=200, skip_damaged=True)
    np.testing.assert_array_equal(read(content, rate_hz=200, first_line=1).signal, SIGNAL)
    for line in (103, 104):
        assert read(content, rate_hz=200, first_line=line).channel_names == ("emg4", "emg5")


def test_first_line_passes_over_a_header_of_numbers(read):
    content = ["Sampling rate: 500", "7,1,3", "2024,5,1", *ROWS]
    data = read(content, first_line=4)
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert data.description.rate_hz == 500
    with pytest.raises(InputError, match="ends before --first-line 400"):
        read(content, first_line=400)


@pytest.mark.parametrize(
    "clock",
    [np.arange(400) * 2 + 7000, np.arange(400) * 2000, [f"12:00:{at / 500:06.3f}" for at in range(400)]],
    ids=["milliseconds", "microseconds", "written"],
)
def test_a_clock_without_a_name_is_held_against_the_rate(read, clock):
    content = lines([clock, *noise(0, 400).T], ",")
    assert read(content, rate_hz=500).channels == 3
    with pytest.raises(InputError, match="column 1 shows 500 Hz, but --rate is 200 Hz"):
        read(content, rate_hz=200)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"%PDF-1.4\n1 2 3\n", "binary file in the PDF format"),
        (b"TDSm\x0e\0\0\0" + bytes(50), "in the TDMS format"),
        (b"PK\3\4" + bytes(50), "in the zip format.*Unpack it"),
        (np.random.default_rng(0).bytes(2000), "binary file of an unknown format"),
        (noise(0).astype("<i2").tobytes(), "binary file of an unknown format"),
        (gzip.compress(csv(SIGNAL).encode())[:-30], "not a whole gzip file"),
    ],
    ids=range(6),
)
def test_a_binary_file_is_refused_as_one(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content, rate_hz=200)


def test_a_fault_of_many_files_is_said_once(tmp_path):
    for user in range(6):
        write(tmp_path / f"in/{user}/fist.csv", "\n".join([*ROWS[: 20 + user], "1,2", *ROWS]))
    with pytest.raises(InputError) as refusal:
        prepare(tmp_path / "in", tmp_path / "out", pattern="{user}/{label}.csv", rate_hz=200)
    _, fault, others = str(refusal.value).splitlines()
    assert "0/fist.csv: line 21: 2 values" in fault
    assert "6 files" in others and "5/fist.csv (line 26)" in others


def test_each_folder_of_guided_training_names_its_own_gestures(tmp_path):
    for user, names in enumerate([["No_Motion", "Hand_Open", "Wave"], ["Hand_Open", "No_Motion", "Wave"]]):
        write(tmp_path / f"in/s{user}/collection_details.json", json.dumps({"class_map": dict(enumerate(names))}))
        for number in range(3):
            write(tmp_path / f"in/s{user}/C_{number}_R_0_emg.csv", csv(noise([user, number])))
    options = {"pattern": "s{user}/C_{label}_R_{rep}_emg.csv", "rate_hz": 200}
    data = prepare(tmp_path / "in", tmp_path / "out", ignore_label=2, **options)
    assert [data.description.classes[at] for at in data.spans["gesture"]] == [
        "no_motion",
        *["hand_open"] * 2,
        "no_motion",
    ]
    assert data.description.rest == "no_motion"
    assert prepare(tmp_path / "in", tmp_path / "out", rest_label=2, **options).description.rest == "wave"


@pytest.mark.parametrize(
    ("template", "other"),
    [
        ("s{user}/s{user}-{label}-{rep}-emg.csv", "pose"),
        ("p{user}/{label}_{rep}.csv.gz", None),
        ("{user}/{rep}_{label}.txt", None),
        ("S{user}_{label}_trial{rep}.csv", None),
    ],
)
def test_the_suggested_pattern_reads_each_field(tmp_path, template, other):
    labels = ["fist", "hand_open", "rest"]
    for name in (template.format(user=user, label=label, rep=rep) for user in "12" for label in labels for rep in "01"):
        for each in {name, name.replace("emg", other or "emg")}:
            write(tmp_path / "in" / each, csv(noise(list(each.encode()))))
    with pytest.raises(InputError) as refusal:
        prepare(tmp_path / "in", tmp_path / "out")
    pattern = re.search("--pattern '(.*)'", str(refusal.value))[1]
    data = prepare(tmp_path / "in", tmp_path / "out", pattern=pattern, rate_hz=200)
    assert (data.users, list(data.description.classes), len(data.recordings)) == (("1", "2"), labels, 12)
