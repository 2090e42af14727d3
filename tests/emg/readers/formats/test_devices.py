"""The exports of devices are read with a pattern alone."""

import csv
import gzip
import io
import json
import re
import shlex
import sys

import devices
import numpy as np
import openpyxl
import pytest
from devices import EXPORTS, emg
from intake import write

from emg.data.store import open_dataset
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from emg.readers.preparing.unlabelled import read_signal
from tuner.cli import main


@pytest.fixture
def read(tmp_path):
    def read(content, suffix=".csv", **options):
        write(tmp_path / f"in/ann/fist{suffix}", content if isinstance(content, bytes) else "\n".join(content) + "\n")
        return prepare(tmp_path / "in", tmp_path / "out", pattern="{user}/{label}" + suffix, **options)

    return read


def cells(lines):
    """The cells that a spreadsheet shows, as a rectangle."""
    rows = list(csv.reader(lines, delimiter="\t" if "\t" in lines[-1] else ",", skipinitialspace=True))
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def saved_again(lines, separator, **style):
    rows = cells(lines)
    if separator == ";":
        rows = [[re.sub(r"^(-?\d+)\.(\d+( Hz| s)?)$", r"\1,\2", cell) for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **style).writerows(rows)
    return text.getvalue()


def workbook(lines):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in cells(lines):
        book.active.append(
            [
                float(cell) if re.fullmatch(r"-?[\d.]+(e-\d+)?", cell) and cell.count(".") < 2 else cell or None
                for cell in row
            ]
        )
    book.create_sheet("Notes").append(["age", 30])
    book.save(content)
    return content.getvalue()


SAVINGS = {
    "as written": lambda lines: lines,
    "gzip": lambda lines: gzip.compress("\n".join(lines).encode()),
    "semicolons": lambda lines: saved_again(lines, ";").encode("utf-8-sig"),
    "quoted": lambda lines: saved_again(lines, ",", quoting=csv.QUOTE_ALL).encode(),
    "unicode text": lambda lines: saved_again(lines, "\t").encode("utf-16"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("device", EXPORTS)
def test_an_export_reads_back_exactly(read, device, saving):
    lines, channels, rate_hz = EXPORTS[device]
    data = read(SAVINGS[saving](lines))
    assert (data.description.rate_hz, len(data.recordings), len(data.channel_names)) == (rate_hz, 1, channels)
    np.testing.assert_array_equal(data.signal, emg(channels).astype(np.float32))


@pytest.mark.parametrize("device", ["ganglion", "opensignals", "discover", "noraxon", "vicon", "labchart"])
def test_an_export_that_was_saved_as_a_workbook(read, device):
    lines, channels, rate_hz = EXPORTS[device]
    data = read(workbook(lines), ".xlsx")
    assert data.description.rate_hz == rate_hz
    np.testing.assert_array_equal(data.signal, emg(channels).astype(np.float32))


@pytest.mark.parametrize("device", EXPORTS)
def test_another_rate_is_refused_by_prepare_and_for_a_model(read, tmp_path, device):
    lines, channels, rate_hz = EXPORTS[device]
    with pytest.raises(InputError, match=rf"fist.csv: .* {int(rate_hz)}[.\d]* Hz, but --rate is 512 Hz"):
        read(lines, rate_hz=512, skip_damaged=True)
    path = tmp_path / "in/ann/fist.csv"
    np.testing.assert_array_equal(read_signal(path, channels, rate_hz=rate_hz), emg(channels).astype(np.float32))
    with pytest.raises(InputError, match="but the model needs 512 Hz"):
        read_signal(path, channels, rate_hz=512)
    with pytest.raises(InputError, match=f"holds {channels} channels, but 5 are needed"):
        read_signal(path, 5, rate_hz=rate_hz)


@pytest.mark.parametrize(
    ("device", "names", "unit"),
    [
        ("discover", ("Avanti Sensor 0 (70000): EMG 1 (mV)", "Avanti Sensor 1 (70001): EMG 1 (mV)"), "mV"),
        ("padded emgworks", ("Force 1: EMG 1", "Force 2: EMG 2"), "V"),
        ("old noraxon", ("RT FLEX.CARP.R,uV", "RT ADD MAG,uV"), "µV"),
        ("opensignals", ("CH1", "CH3"), ""),
        ("labchart", ("Flexor", "Extensor"), "mV"),
        ("biopac", ("EMG, left", "EMG (5 - 250 Hz)"), "mV"),
        ("vicon", ("FCR", "FCU"), "V"),
        ("labview", ("FCR", "FCU"), "V"),
        ("qualisys", ("FCR", "FCU", "ECR"), ""),
        ("logger", ("a", "b"), "µV"),
    ],
)
def test_names_and_units_are_kept(read, device, names, unit):
    data = read(EXPORTS[device][0])
    assert (data.channel_names, data.unit) == (names, unit)


def test_openbci_columns_are_found_by_name_and_a_bad_first_row_is_damage(read):
    lines = EXPORTS["ganglion"][0]
    turned = [", ".join(line.split(", ")[::-1]) for line in lines[4:]]
    np.testing.assert_array_equal(read(lines[:4] + turned).signal, emg(4)[:, ::-1].astype(np.float32))
    old = list(EXPORTS["old openbci"][0])
    old[4] = "NaN, NaN," + old[4].split(",", 2)[2]
    with pytest.raises(InputError, match="line 5: column 'EXG Channel 0' holds 'NaN'"):
        read(old)


@pytest.mark.parametrize("export", [devices.emgworks, devices.discover])
def test_sensors_at_two_rates_are_named_and_can_be_picked(read, export):
    lines = export(1925.926, 1259.259)
    with pytest.raises(InputError, match=r"different rates: 1925.926 Hz in .*; 1259.259 Hz in .*--channel"):
        read(lines, skip_damaged=True)
    data = read(lines, channel=6)
    assert data.description.rate_hz == 1259.259
    np.testing.assert_array_equal(data.signal, emg(2)[:196, 1:].astype(np.float32))


@pytest.mark.parametrize(
    "lines", [devices.brainflow(14, 1, 250), devices.opensignals(["ECG", "EDA"])], ids=["unknown board", "no emg"]
)
def test_an_export_that_shows_no_emg_is_a_question(read, lines):
    with pytest.raises(InputError, match=r"does not show which of its columns are EMG.*--channel"):
        read(lines, rate_hz=250 if len(lines) == devices.ROWS else None)


@pytest.mark.parametrize(
    "device", ["cyton", "brainflow cyton", "opensignals", "emgworks", "discover", "noraxon", "vicon", "biopac"]
)
@pytest.mark.parametrize("tear", [lambda line: line[:9], lambda line: f"{line}5{line}"], ids=["cut", "joined"])
def test_a_torn_row_is_damage(read, device, tear):
    lines = list(EXPORTS[device][0])
    lines[20] = tear(lines[20])
    with pytest.raises(InputError, match=r"1 row cannot be read.*\n.*fist.csv: line 21: "):
        read(lines)


CASES = ["opensignals", "openbci_ganglion", "brainflow", "emgworks", "emgworks_two_rates", "ninapro_db2", "bids_edf"]


LAB_CASES = [
    *("labchart_mat", "labchart_txt", "biopac_txt", "biopac_mat", "biopac_mat_wrong_rate", "vicon_csv", "csv_gz"),
    *("vicon_csv_wrong_rate", "libemg_sgt", "mat_trials_in_cells", "biopatrec", "mat_label_other_length"),
    *("binary_c3d", "binary_xdf", "binary_acq", "suggested_pattern"),
]
MORE_LAB_CASES = [
    *("mat_trials_in_rows", "samples_packed_in_rows", "h5_labels_beside", "libemg_metadata", "xdf_jitter"),
    *("xdf_cues_outside", "c3d_video_rate", "c3d_one_description"),
]
FOLDERS = {"device-files": CASES, "lab-files": LAB_CASES, "more-lab-files": MORE_LAB_CASES}
FOLDER_OF = {case: folder for folder, cases in FOLDERS.items() for case in cases}
WITHOUT_RATE = [*CASES, *LAB_CASES[:4], "vicon_csv"]


@pytest.mark.parametrize(
    ("case", "all_options"), [(case, True) for case in FOLDER_OF] + [(case, False) for case in WITHOUT_RATE]
)
def test_the_sample_folders(recordings, tmp_path, monkeypatch, capsys, case, all_options):
    folder = recordings / FOLDER_OF[case]
    expected = json.loads((folder / "expected.json").read_text())[case]
    options = shlex.split(expected["options"])
    options = options if all_options else options[:2] * (options[0] == "--pattern")
    command = ["data", "prepare", folder / case, "--out", tmp_path, "--json", *options]
    monkeypatch.setattr(sys, "argv", ["emg-tune", *map(str, command)])
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(SystemExit):
        main()
    result = json.loads(capsys.readouterr().out)
    if "users" not in expected or ("error" in result and case in MORE_LAB_CASES):
        assert all(word in result["error"] for word in expected["refusal_names"]), result["error"]
        assert len(result["error"].splitlines()) < 15
        return
    counts = [key for key in ("users", "recordings", "samples", "channels", "rate_hz", "rest") if key in expected]
    assert [result.get(key, result) for key in counts] == [expected[key] for key in counts]
    if "gestures" in expected:
        assert (result["classes"], result["rest"]) == (expected["gestures"], expected["rest"])
    if case not in MORE_LAB_CASES:  # which state no sum
        assert np.abs(open_dataset(tmp_path).signal.astype(float)).sum() == pytest.approx(expected["signal_abs_sum"])
