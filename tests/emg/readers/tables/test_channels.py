"""Telling EMG from a table's other columns, and the advice given where that fails."""

import re

import numpy as np
import pytest
from devices import lines
from hypothesis import given, settings
from hypothesis import strategies as st
from intake import TABLES, csv, noise, write, write_tables

from emg.data.quality import warnings
from emg.errors import InputError
from emg.readers.base import Findings, Options
from emg.readers.preparing.prepare import prepare
from emg.readers.preparing.unlabelled import read_signal, without_spare_columns
from emg.readers.tables.columns import read_table
from emg.readers.tables.text_sheet import Text, TextSheet

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
SIGNAL, INDEX = noise(0, 400), np.arange(400)
CHANNELS = ["ch1", "ch2", "ch3"]


@pytest.fixture
def read(tmp_path):
    def read(columns, header=None, **options):
        write(tmp_path / "in/user1/fist.csv", "\n".join(([",".join(header)] if header else []) + lines(columns, ",")))
        return prepare(tmp_path / "in", tmp_path / "out", **TABLES | options)

    return read


@st.composite
def counters(draw, rows):
    period = draw(st.one_of(st.integers(3, 300), st.sampled_from([256, 1000, 65536])))
    step = draw(st.integers(1, min(9, period - 1)).filter(lambda step: 2 * step != period))
    ticks = np.arange(rows) // draw(st.sampled_from([1, 1, 2, 4]))
    ticks[draw(st.integers(1, rows)) :] += draw(st.integers(0, 2))  # lost packets
    first = draw(st.integers(2, 10**6))
    return draw(st.sampled_from([0, 1, -128])) + (first + draw(st.sampled_from([1, 1, -1])) * step * ticks) % period


@seeded
@given(st.data(), st.integers(100, 350), st.integers(1, 6), st.booleans(), st.integers(0, 3))
def test_any_counters_titles_and_column_order(data, rows, channels, has_header, title_lines):
    signal = noise(rows, rows, channels)
    spare = {"tick": data.draw(counters(rows)), "spare": np.full(rows, 3.5), "pin": np.arange(rows) // 7 % 2}
    columns = {f"ch{at + 1}": values for at, values in enumerate(signal.T)} | spare
    order = data.draw(st.permutations(list(columns)))
    title = ["Study of grips", "Subject,7", "# rate: 200 Hz"][:title_lines]
    text = "\n".join(
        title * has_header + [",".join(order)] * has_header + lines([columns[name] for name in order], ",")
    )
    table = read_table(TextSheet(Text.of(text.encode(), "a")), Options(rate_hz=200), findings := Findings("a"))
    taken = sorted(name for name in order if name not in spare) if has_header else [n for n in order if n not in spare]
    expected = np.column_stack([columns[name] for name in taken])
    np.testing.assert_array_equal(without_spare_columns(table, channels).signal, expected)
    assert not table.restarts.any() and not findings.problems


@seeded
@given(st.integers(0, 2**32), st.sampled_from([0.3, 0.5, 1, 3]), st.integers(30, 300))
def test_a_quiet_channel_is_no_counter(seed, strength, rows):
    signal = np.random.default_rng(seed).normal(0, strength, (rows, 8)).round().astype(int)
    table = read_table(TextSheet(Text.of(csv(signal).encode(), "a")), Options(), Findings("a"))
    np.testing.assert_array_equal(table.signal, signal)


@pytest.mark.parametrize(
    ("column", "name", "lengths"),
    [
        (INDEX % 100, "n", [400]),
        (INDEX % 100 / 200, "n", [100] * 4),
        (INDEX % 100 * 5, "time", [100] * 4),
        (np.r_[0:100, 0:170, 0:130], "n", [100, 170, 130]),
        ((65000 + 5 * INDEX) % 65536, "time", [400]),
    ],
)
def test_a_time_or_index_starts_again_but_a_counter_wraps(read, column, name, lengths):
    assert read([column, *SIGNAL.T], [name, *CHANNELS]).recordings["length"].tolist() == lengths


def test_steady_columns_are_dropped_but_an_electrode_that_is_sometimes_dead_stays(tmp_path):
    for user in (1, 2):
        columns = np.c_[np.full(400, user + 0.5), SIGNAL * [1, user - 1, 1], INDEX // 50 % 2]
        write(tmp_path / f"in/user{user}/fist.csv", csv(columns))
    data = prepare(tmp_path / "in", tmp_path / "out", **TABLES)
    assert (data.channel_names, data.signal.dtype) == (("column 2", "column 3", "column 4"), np.int8)
    np.testing.assert_array_equal(data.samples(1), SIGNAL)
    np.testing.assert_array_equal(read_signal(tmp_path / "in/user2/fist.csv", 3), SIGNAL)


def test_a_dead_electrode_that_is_named_like_the_others_stays(read):
    assert read((SIGNAL * [1, 0, 1]).T, CHANNELS).channels == 3


@pytest.mark.parametrize(
    ("other", "header"),
    [
        (noise(1, 100, 1).repeat(4), None),
        (np.sin(INDEX / 40).round(4) * 90, None),
        (noise(1, 400, 1)[:, 0] / 1000, None),
        (noise(1, 400, 1)[:, 0], [*CHANNELS, "load"]),
        (noise(1, 400, 1)[:, 0], ["emg1", "emg2", "emg3", "emg1 rms"]),
    ],
    ids=["held", "smooth", "faint", "named otherwise", "processed"],
)
def test_a_column_unlike_the_others_is_a_question(read, other, header):
    with pytest.raises(InputError, match=r"not clear which columns are EMG.*--channel 1,2,3\."):
        read([*SIGNAL.T, other], header, skip_damaged=True)
    np.testing.assert_array_equal(read([*SIGNAL.T, other], header, channel="1,2,3").signal, SIGNAL)
    assert read([*SIGNAL.T, other], header, channel="1-4").channels == 4


def test_one_file_in_which_another_sensor_looks_like_emg_does_not_settle_it(tmp_path):
    for user, scale in enumerate([0.001, 1, 0.001]):
        write(tmp_path / f"in/user{user}/fist.csv", csv(noise(user, 100, 4) * [1, 1, 1, scale]))
    with pytest.raises(InputError, match="differ from the others: column 4"):
        prepare(tmp_path / "in", tmp_path / "out", **TABLES)


@pytest.mark.parametrize("picked", [["c", "a (mV)"], "3,1", [-1, "a*"]])
def test_channels_are_taken_in_the_order_given_and_in_one_unit(read, picked):
    data = read(SIGNAL.T, ["a (mV)", "b (mV)", "c (uV)"], channel=picked)
    assert (data.channel_names, data.unit) == (("c (uV)", "a (mV)"), "µV")
    np.testing.assert_allclose(data.signal, SIGNAL[:, [2, 0]] * [1, 1000])


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        (SIGNAL[:100, 2], "'ch3' ends early, at line 101, with 100 samples where others have 400"),
        (
            [value if at % 4 == 0 else "" for at, value in enumerate(SIGNAL[:, 2])],
            "'ch3' has a value in only one row of 4",
        ),
    ],
)
def test_a_shorter_or_slower_signal_is_no_damage(read, third, cause):
    with pytest.raises(InputError, match=cause):
        read([*SIGNAL.T[:2], third], CHANNELS, skip_damaged=True)
    assert len(read([*SIGNAL.T[:2], third], CHANNELS, channel="1-2").signal) == 400


def test_rows_may_get_shorter_as_other_signals_end(tmp_path):
    rows = [line.rstrip(",") for line in lines([*SIGNAL.T, SIGNAL[:50, 0]], ",")]
    path = write(tmp_path / "a.csv", "\n".join(["ch1,ch2,ch3,gyro x", *rows]))
    np.testing.assert_array_equal(read_signal(path, 3), SIGNAL)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t", INDEX / 500),
        ("timestamp", 2 * INDEX),
        ("stamp", 1.7e9 + np.sort(np.random.default_rng(0).uniform(0, 0.8, 400))),
        ("time", INDEX / 500 + 3 * (INDEX // 100)),
        ("time", [f"12:00:{at / 500:06.3f}" for at in INDEX]),
    ],
    ids=["seconds", "milliseconds", "arrivals", "pauses", "written"],
)
def test_a_time_column_is_held_against_the_rate(read, name, times):
    assert read([times, *SIGNAL.T], [name, *CHANNELS], rate_hz=500).channels == 3
    with pytest.raises(InputError, match=rf"'{name}' shows (49\d|50\d)[.\d]* Hz, but --rate is 200 Hz"):
        read([times, *SIGNAL.T], [name, *CHANNELS])


def test_heavy_damage_gets_no_advice_to_skip_it_and_a_warning_if_it_is(tmp_path):
    write_tables(tmp_path / "in")
    write(tmp_path / "in/user1/fist.csv", "")
    with pytest.raises(InputError, match="pass --skip-damaged"):
        prepare(tmp_path / "in", tmp_path / "out", **TABLES)
    for user in (2, 3):  # few rows, but no whole window is left between them
        write(tmp_path / f"in/user{user}/fist.csv", csv([*noise(1, 25), [1], *noise(2, 24)]))
    with pytest.raises(InputError, match="about 30% of the signal") as refusal:
        prepare(tmp_path / "in", tmp_path / "out", **TABLES)
    assert "--skip-damaged" not in str(refusal.value)
    assert "about 30%" in warnings(prepare(tmp_path / "in", tmp_path / "out", skip_damaged=True, **TABLES))[0]


@pytest.mark.parametrize(
    ("recording", "others"),
    [
        ("S{0}/{1}_EMG.csv", ["S{0}/{1}_IMU.csv", "S{0}/{1}_gyro.csv"]),
        ("S{0}/{1}.csv", ["S{0}/{1}_acc.csv", "S{0}/{1}_events.csv", "S{0}/README.txt"]),
        ("S{0}/emg/{1}.csv", ["S{0}/gyroscope/{1}.csv", "S{0}/acc/{1}.csv", "participants.csv"]),
    ],
)
def test_the_suggested_pattern_takes_no_sidecar_or_other_sensor(tmp_path, recording, others):
    for user in (1, 2):
        for gesture in ("fist", "rest"):
            for template in (recording, *others):
                write(tmp_path / "in" / template.format(user, gesture), csv(noise(len(template))))
    with pytest.raises(InputError) as refusal:
        prepare(tmp_path / "in", tmp_path / "out")
    pattern = re.search("--pattern '(.*)'", str(refusal.value))[1]
    data = prepare(tmp_path / "in", tmp_path / "out", pattern=pattern, rate_hz=200)
    assert data.origins() == [recording.format(user, gesture) for user in (1, 2) for gesture in ("fist", "rest")]
