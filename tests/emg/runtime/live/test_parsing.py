"""Lines and packets: what is sound gives its right values, and what is damaged is counted and left out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emg.errors import InputError
from emg.runtime.live.faults import Faults
from emg.runtime.live.parsing import Columns, LineParser, packet_rows


def parsed(*pieces, picked=(), counter=None):
    faults = Faults()
    parser = LineParser("band", Columns(2, picked, counter), faults)
    rows = [parser.rows(piece) for piece in pieces] + [parser.rows(b"", is_whole=True)]
    return np.concatenate(rows).tolist(), faults.counts["damaged"]


@pytest.mark.parametrize(
    "text",
    [
        *("1.5,-2\n3,4\n", "1.5, -2\r\n\r\n3, 4", "1.5  -2\r 3 4\r", "1.5\t-2\n3\t4\n", "1.5,\t-2,\n3,\t4,\n"),
        *("1,5;-2\n3;4;\n", "1,5\t-2\n3\t4\n", "[1.5, -2]\n(3, 4)\n", '"1.5","-2"\n"3","4"', "\ufeff15e-1,-2\n+3,4"),
        "1.5,-2;\n3,4;\n",
    ],
)
def test_the_ways_to_write_a_line(text):
    assert parsed(text.encode()) == ([[1.5, -2], [3, 4]], 0)
    assert parsed(*(bytes([byte]) for byte in text.encode())) == ([[1.5, -2], [3, 4]], 0)


@pytest.mark.parametrize("line", [b"a,b", b"7", b"7,8,9", b"7,,8", b"\xff\x00,8", b"7,5 8,5", b"7" * 70000])
def test_a_damaged_line_is_left_out(line):
    assert parsed(b"1,2\n" + line, b"\n3,4\n") == ([[1, 2], [3, 4]], 1)


def test_columns_are_picked_and_a_line_of_another_width_is_not_trusted():
    lines = b"Band 1.0\nn,a,b,label\n1,2,3,rest\n2,4,5,rest\n3,6,74,8,9,fist\n5,10,11,fist\n"
    assert parsed(lines, picked=["3,2"], counter=1) == ([[3, 2, 1], [5, 4, 2], [11, 10, 5]], 3)
    assert parsed(b"1,2,3\n", counter=2) == ([[1, 3, 2]], 0)


def test_an_empty_field_does_not_shift_the_columns():
    assert parsed(b",1,2,3\n", b"\t4\t5\t6\n", picked=["2-3"]) == ([[1, 2], [4, 5]], 0)


@pytest.mark.parametrize("picked", [["0-1"], ["a"], ["1-3"], ["1", "1"], ["2-1"], ["2", "9"]])
def test_wrong_channels_are_refused(picked):
    with pytest.raises(InputError, match="--channel"):
        Columns(2, picked, counter=9)


def test_the_first_tenth_and_hundredth_are_logged(caplog):
    assert parsed(b"1,2,3\n" * 120) == ([], 120)
    assert len(caplog.messages) == 3
    assert "band: line 10, '1,2,3', has 3 columns, and 2 are needed. Pick the channels" in caplog.messages[1]


def test_packets():
    packet = np.array([[7, -300, 2], [8, 5, 6]], "<i2").tobytes()
    assert packet_rows(packet, "int16", Columns(2, (), 1)).tolist() == [[-300, 2, 7], [5, 6, 8]]
    assert packet_rows(packet, "int16", Columns(2, ["3", "2"], None)).tolist() == [[2, -300], [6, 5]]
    with pytest.raises(InputError, match="11 bytes holds no whole samples of 3 int16"):
        packet_rows(packet[:-1], "int16", Columns(2, (), 1))


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.binary(max_size=30) | st.text('01.,;\t -e[]"nai\n', max_size=12).map(str.encode))
def test_no_noise_harms_the_lines_around_it(noise):
    rows, _ = parsed(b"1,2\n", noise, b"\n3,4\n")
    assert rows[0] == [1, 2] and rows[-1] == [3, 4]
