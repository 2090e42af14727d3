"""A header's names, units and devices stay with their columns when a spreadsheet has moved those."""

import numpy as np
import pytest
from devices import EXPORTS, ROWS, emg, labchart, lines, vicon
from intake import write

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare

MOVES = {
    "reversed": lambda row: row[::-1],
    "first to the end": lambda row: row[1:] + row[:1],
    "first two to the end": lambda row: row[2:] + row[:2],
    "first two swapped": lambda row: row[1::-1] + row[2:],
}
LABCHART = [line.partition("\t#")[0] for line in labchart()]
VICON = vicon()[: 5 + ROWS]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        write(tmp_path / "in/ann/fist.txt", "\n".join(content))
        return prepare(tmp_path / "in", tmp_path / "out", pattern="{user}/{label}.txt", **options)

    return read


def moved(content, move, start=0):
    """The lines from `start` on as a rectangle, with its columns moved."""
    separator = "\t" if "\t" in content[-1] else ","
    rows = [line.split(separator) for line in content[start:]]
    width = max(map(len, rows))
    return content[:start] + [separator.join(MOVES[move](row + [""] * (width - len(row)))) for row in rows]


def assert_holds(data, names, unit, rate_hz):
    assert (sorted(data.channel_names), data.unit, data.description.rate_hz) == (sorted(names), unit, rate_hz)
    order = [data.channel_names.index(name) for name in names]
    np.testing.assert_array_equal(data.signal[:, order], emg(len(names)).astype(np.float32))


@pytest.mark.parametrize("start", [0, 3])
@pytest.mark.parametrize("move", MOVES)
def test_a_key_may_have_moved_with_the_times(read, move, start):
    assert_holds(read(moved(LABCHART, move, start), rate_hz=1000), ["Flexor", "Extensor"], "mV", 1000)


@pytest.mark.parametrize("times", [True, False])
def test_a_comment_that_was_moved_to_the_left_costs_no_sample(read, times):
    assert_holds(read(moved(labchart(times), "reversed")), ["Flexor", "Extensor"], "mV", 1000)


def test_a_moved_key_still_gives_the_rate(read):
    with pytest.raises(InputError, match="1000 Hz, but --rate is 500 Hz"):
        read(moved([line.partition("\t#")[0] for line in labchart(times=False)], "reversed"), rate_hz=500)


@pytest.mark.parametrize("key", ["Bereich=\t", "Bereich\t", "\t", ""])
def test_ranges_give_the_units_under_any_key_or_none(read, key):
    ranges = key + "10.000 mV\t5.000 mV\t500.0 N"
    data = read([ranges if line.startswith("Range=") else line for line in LABCHART])
    assert_holds(data, ["Flexor", "Extensor"], "mV", 1000)
    assert "Line 5 was taken for the channels' ranges, which give their units." in data.description.notes


def test_ranges_are_no_names(read):
    content = ["Flexor\tExtensor", "10 mV\t5 mV", *lines(emg(2).T, "\t")]
    assert_holds(read(content, rate_hz=1000), ["Flexor", "Extensor"], "mV", 1000)


def test_a_measure_in_a_title_is_no_unit(read):
    data = read(["Ann,70 kg,180 cm", "Flexor,Extensor", *lines(emg(2).T, ",")], rate_hz=1000)
    assert_holds(data, ["Flexor", "Extensor"], "", 1000)


def test_without_any_units_another_sensor_is_a_question(read):
    with pytest.raises(InputError, match=r"fist.txt: it is not clear which columns are EMG.*Grip"):
        read([line for line in LABCHART if not line.startswith("Range=")])


@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("move", MOVES)
def test_devices_stay_with_their_columns(read, move, start):
    assert_holds(read(moved(VICON, move, start)), ["FCR", "FCU"], "V", 2000)


def test_devices_are_known_without_a_row_of_units(read):
    assert_holds(read(VICON[:4] + VICON[5:]), ["FCR", "FCU"], "", 2000)


def test_units_are_found_before_the_frame_numbers(read):
    frames = np.arange(ROWS)
    content = [
        "Devices",
        "2000",
        "FCR,FCU,Sub Frame,Frame",
        "V,V,,",
        *lines([*emg(2).T, frames % 20, frames // 20], ","),
    ]
    assert_holds(read(content), ["FCR", "FCU"], "V", 2000)


@pytest.mark.parametrize(
    "content",
    [moved(VICON, "reversed", 3), moved([*VICON[:4], ",,V,V,V,V,V", *VICON[5:]], "reversed")],
    ids=["left behind", "fit both ways"],
)
def test_devices_that_cannot_be_placed_are_a_question(read, content):
    with pytest.raises(InputError, match=r"fist.txt: it does not show which of its columns are EMG.*--channel"):
        read(content)
    assert_holds(read(content, channel="FCR,FCU"), ["FCR", "FCU"], "V", 2000)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("device", ["labchart without times", "biopac", "labview", "qualisys", "logger"])
def test_other_layouts_keep_their_channels_or_are_refused(read, device, move):
    content, _, rate_hz = EXPORTS[device]
    usual = read(content)
    names, unit = usual.channel_names, usual.unit
    try:
        data = read(moved(content, move), rate_hz=rate_hz)
    except InputError as refusal:
        assert "fist.txt" in str(refusal)
    else:
        assert_holds(data, names, unit, rate_hz)
