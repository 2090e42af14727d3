"""C3D, XDF and AcqKnowledge files read back exactly. No library writes the last two, so they are written here."""

import struct
import sys

import c3d
import ezc3d
import numpy as np
import pytest
from intake import noise, spans_of, write

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare

SIGNAL = noise(0, 1000, 4)
NAMES, UNITS = ["flexor", "extensor", "thumb", "grip"], ["mV", "mV", "mV", "N"]
EVENTS = {"rest": 0, "fist": 500}
HALVES = [(0, 0, 500, "rest", 0), (0, 500, 1000, "fist", 0)]


def write_ezc3d(path):
    record = ezc3d.c3d()
    point, analog = record["parameters"]["POINT"], record["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"] = [100], ["wrist"]
    analog["RATE"]["value"], analog["LABELS"]["value"], analog["UNITS"]["value"] = [500], NAMES, UNITS
    record["data"]["points"], record["data"]["analogs"] = np.ones((4, 1, 200)), SIGNAL.T[None].astype(float)
    for label, sample in EVENTS.items():
        record.add_event([0, sample / 500], label=label)
    record.write(str(path))


def write_c3d(path):
    writer = c3d.Writer(point_rate=100, analog_rate=500)
    writer.add_frames([(np.ones((1, 5)), frame.T) for frame in SIGNAL.reshape(200, 5, 4).astype(float)])
    writer.set_point_labels(["wrist"])
    writer.set_analog_labels(NAMES)
    writer.analog_group.add_str("UNITS", "", "".join(unit.ljust(2) for unit in UNITS), 2, 4)
    with path.open("wb") as file:
        writer.write(file)


def xdf_stream(number, name, kind, rate_hz, stamps, rows, stated=None):
    def chunk(tag, content):
        return b"\4" + struct.pack("<IHI", len(content) + 6, tag, number) + content

    is_text = isinstance(rows[0], str)
    pairs = [] if is_text else zip(NAMES, UNITS, strict=True)
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label, unit in pairs)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{1 if is_text else 4}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>{'string' if is_text else 'int16'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    values = (bytes([1, len(row)]) + row.encode() if is_text else row.astype("<i2").tobytes() for row in rows)
    samples = b"".join(b"\x08" + struct.pack("<d", at) + value for at, value in zip(stamps, values, strict=True))
    offset = chunk(4, struct.pack("<dd", stamps[0], -40.0 if is_text else 0.0))  # the markers' clock is ahead
    return chunk(2, header.encode()) + chunk(3, b"\4" + struct.pack("<I", stated or len(rows)) + samples) + offset


def write_xdf(path, other="Accelerometer", stated=None):
    stamps, header = 100 + np.arange(1000) / 500, b"<info><version>1.0</version></info>"
    streams = [
        xdf_stream(1, "left", other, 50, stamps[::10], SIGNAL[:100]),
        xdf_stream(2, "cues", "Markers", 0, 40 + stamps[list(EVENTS.values())], list(EVENTS)),
        xdf_stream(3, "right", "EMG", 500, stamps, SIGNAL, stated),
    ]
    write(path, b"XDF:\1" + struct.pack("<BH", len(header) + 2, 1) + header + b"".join(streams))


def write_acq(path, stated=1000, markers=EVENTS):
    """Version 2.0 of the format, in which samples are 16-bit numbers with a scale."""
    content = struct.pack("<hllhhhd", 0, 30, 150, 4, 0, 0, 2.0).ljust(150, b"\0")
    for at, (name, unit) in enumerate(zip(NAMES, UNITS, strict=True)):
        content += struct.pack("<lh40s22x20slddhh", 112, at, name.encode(), unit.encode(), stated, 0.25, 0, at, 0)
    content += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * 4 + (4 * SIGNAL).astype("<i2").tobytes()
    markers = [("Segment 1", 0), *markers.items()]
    items = b"".join(struct.pack("<lhhh", at, 0, 0, len(text) + 1) + text.encode() + b"\0" for text, at in markers)
    write(path, content + struct.pack("<ll", len(items), len(markers)) + items)


WRITERS = {"a.c3d": write_ezc3d, "plain.c3d": write_c3d, "a.xdf": write_xdf, "a.acq": write_acq}


@pytest.fixture
def read(tmp_path):
    def read(name, *arguments, change=None, **options):
        path = tmp_path / "in/ann" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        WRITERS[name](path, *arguments)
        write(path, change(path.read_bytes()) if change else path.read_bytes())
        pattern = ("{user}/{label}" if name == "plain.c3d" else "{user}/*") + path.suffix
        return prepare(tmp_path / "in", tmp_path / "out", pattern=pattern, **options)

    return read


@pytest.mark.parametrize("name", WRITERS)
def test_signal_names_rate_and_events_read_back(read, name):
    data = read(name)
    np.testing.assert_array_equal(data.signal, SIGNAL[:, :3])
    assert (list(data.channel_names), data.unit, data.description.rate_hz) == (NAMES[:3], "mV", 500)
    assert spans_of(data) == ([(0, 0, 1000, "plain", 0)] if name == "plain.c3d" else HALVES)
    with pytest.raises(InputError, match="500 Hz, but --rate is 200 Hz"):
        read(name, rate_hz=200)
    with pytest.raises(InputError, match=f"{name}: (not a whole|cut short)"):
        read(name, change=lambda content: content[:-2000])


def test_two_streams_of_emg_are_a_question(read):
    with pytest.raises(InputError, match=r"'left' \(EMG\), 'right' \(EMG\).*--variable"):
        read("a.xdf", "EMG")
    data = read("a.xdf", "EMG", variable="right")
    assert len(data.signal) == 1000
    assert "The signal is the stream 'right'. Passed over: 'left'." in data.description.notes


@pytest.mark.parametrize(("name", "arguments"), [("a.xdf", ("IMU", 2 * 10**9)), ("a.acq", (2 * 10**9,))])
def test_a_huge_stated_length_is_refused(read, name, arguments):
    with pytest.raises(InputError, match=f"{name}: (not a whole|unpacks to more)"):
        read(name, *arguments)


@pytest.mark.parametrize(("name", "module"), [("a.c3d", "c3d"), ("a.xdf", "pyxdf"), ("a.acq", "bioread")])
def test_a_missing_library_names_its_extra(read, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'emg-tune\[{name[2:]}\]'"):
        read(name)


def prepared(tmp_path, name, content=None, **options):
    if content:
        write(tmp_path / name, content)
    return prepare(tmp_path / name, tmp_path / "out", format="table", **options)


def xdf(stamps, cues, nominal_hz=500):
    """`cues` gives each marker's time."""
    header = b"<info><version>1.0</version></info>"
    markers = xdf_stream(1, "cues", "Markers", 0, 40 + np.array([*cues.values()]), list(cues))
    signal = xdf_stream(2, "band", "EMG", nominal_hz, stamps, noise(0, len(stamps), 4))
    return b"XDF:\1" + struct.pack("<BH", len(header) + 2, 1) + header + markers + signal


TIMES = 100 + np.arange(3000) / 500
JITTER = np.random.default_rng(0).uniform(-0.008, 0.008, 150).repeat(20)
BURSTS = TIMES[49::50].repeat(50) - TIMES  # a packet's samples all have its time, every 100 ms


@pytest.mark.parametrize("error_s", [JITTER, BURSTS], ids=["jitter", "bursts"])
def test_xdf_is_cut_at_a_dropout_and_not_at_uneven_stamps(tmp_path, error_s):
    stamps, cues = TIMES + error_s, {"rest": 100, "fist": 104}
    assert prepared(tmp_path, "a.xdf", xdf(stamps, cues)).recordings["length"].tolist() == [3000]
    data = prepared(tmp_path, "a.xdf", xdf(np.delete(stamps, np.s_[1000:1200]), cues))
    assert data.recordings["length"].tolist() == [1000, 1800]
    assert any("after each dropout" in note for note in data.description.notes)


@pytest.mark.parametrize("nominal_hz", [0, 500])
def test_xdf_labels_stay_in_place_after_lost_samples(tmp_path, nominal_hz):
    stamps = np.delete(TIMES, np.r_[500:510, 1000:1200])
    data = prepared(tmp_path, "a.xdf", xdf(stamps, {"rest": 100, "fist": 104}, nominal_hz), rate_hz=500)
    assert [span[:4] for span in spans_of(data)] == [(0, 0, 990, "rest"), (1, 0, 800, "rest"), (1, 800, 1800, "fist")]
    assert any("joined where samples are missing" in note for note in data.description.notes)


@pytest.mark.parametrize("shift_s", [-5000, -10, 5000])
def test_xdf_cues_on_another_clock_are_refused(tmp_path, shift_s):
    with pytest.raises(InputError, match=r"a\.xdf: its events lie from .* another clock"):
        prepared(tmp_path, "a.xdf", xdf(TIMES, {"rest": 100 + shift_s, "fist": 104 + shift_s}))


def test_xdf_takes_a_cue_from_just_before_the_signal(tmp_path):
    data = prepared(tmp_path, "a.xdf", xdf(TIMES, {"ready": 90, "fist": 99.8}))
    assert spans_of(data) == [(0, 0, 3000, "fist", 0)]


def test_appended_acq_segments_are_recordings_of_their_own(tmp_path):
    write_acq(tmp_path / "a.acq", markers={"rest": 0, "Segment 2, 10:02": 400, "fist": 500})
    data = prepared(tmp_path, "a.acq")
    assert [span[:4] for span in spans_of(data)] == [(0, 0, 400, "rest"), (1, 100, 600, "fist")]


def c3d_with(path, signal, frame_rate, per_frame, **analog):
    record = ezc3d.c3d()
    point = record["parameters"]["POINT"]
    point["RATE"]["value"], point["LABELS"]["value"] = [frame_rate], ["wrist"]
    for key, value in ({"RATE": [frame_rate * per_frame], "LABELS": NAMES, "UNITS": ["mV"] * 4} | analog).items():
        record["parameters"]["ANALOG"][key]["value"] = value
    record["data"]["points"], record["data"]["analogs"] = (
        np.ones((4, 1, len(signal) // per_frame)),
        signal.T[None] * 1.0,
    )
    record.write(str(path))


@pytest.mark.parametrize(("frames", "frame_rate", "per_frame"), [(100, 119.88, 9), (100, 59.94, 17), (66_001, 500, 1)])
def test_c3d_is_read_whole_at_any_rate_and_length(tmp_path, frames, frame_rate, per_frame):
    c3d_with(tmp_path / "a.c3d", signal := noise(0, frames * per_frame, 4), frame_rate, per_frame)
    data = prepared(tmp_path, "a.c3d", pattern="{label}.c3d")
    np.testing.assert_array_equal(data.signal, signal)
    assert data.description.rate_hz == pytest.approx(frame_rate * per_frame)


def test_c3d_asks_if_only_some_of_like_channels_are_described(tmp_path):
    c3d_with(tmp_path / "a.c3d", SIGNAL, 100, 5, DESCRIPTIONS=["surface EMG", "", "", ""])
    with pytest.raises(InputError, match="--channel"):
        prepared(tmp_path, "a.c3d", pattern="{label}.c3d")
    c3d_with(tmp_path / "a.c3d", SIGNAL, 100, 5, DESCRIPTIONS=["EMG", "EMG", "load cell", ""], UNITS=["mV"] * 3 + ["V"])
    assert prepared(tmp_path, "a.c3d", pattern="{label}.c3d").channel_names == ("flexor", "extensor")
