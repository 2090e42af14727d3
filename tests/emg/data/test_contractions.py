import numpy as np
import pytest
from intake import TABLES, csv, write

from emg.data.contractions import contraction_bounds, level
from emg.data.plots import signal_figure
from emg.data.quality import warnings
from emg.data.store import open_dataset
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare


def trial(*stretches, rate_hz=200, seed=0, channels=4):
    """`stretches` are (seconds, amplitude)."""
    amplitude = np.concatenate([np.full(round(seconds * rate_hz), size) for seconds, size in stretches])
    return amplitude[:, None] * np.random.default_rng(seed).normal(size=(len(amplitude), channels))


@pytest.mark.parametrize(("rate_hz", "gain", "offset"), [(200, 1, 0), (2000, 1e-6, 0), (500, 3, 2048)])
@pytest.mark.parametrize(
    "stretches",
    [
        [(1.5, 1), (2, 10), (1.5, 1)],
        [(0.3, 1), (0.1, 10), (1.1, 1), (0.9, 10), (0.2, 1), (0.9, 10), (1.5, 1)],  # a twitch before, a dip within
        [(1.5, 0), (2, 10), (1.5, 0)],
    ],
)
def test_the_bounds_are_found_at_any_rate_unit_and_offset(stretches, rate_hz, gain, offset):
    found = contraction_bounds(gain * trial(*stretches, rate_hz=rate_hz) + offset, rate_hz)
    assert np.array(found) / rate_hz == pytest.approx([1.5, 3.5], abs=0.1)


@pytest.mark.parametrize("signal", [trial((3, 5)), np.zeros((600, 4)), trial((0.1, 1), (0.1, 10))])
def test_a_steady_flat_or_brief_signal_has_no_bounds(signal):
    assert contraction_bounds(signal, 200) is None


def test_a_gentle_hold_is_kept_if_the_level_of_rest_is_known():
    signal, rest = trial((1, 30), (3, 10)), np.median(level(trial((2, 1)), 200))
    assert contraction_bounds(signal, 200)[1] < 250
    assert contraction_bounds(signal, 200, rest) == (0, 800)


def test_show_asks_for_trim_until_the_bounds_are_marked(tmp_path):
    for user, stretches in enumerate([[(1, 1), (1, 10), (1, 1)], [(3, 10)]], 1):
        write(tmp_path / f"in/user{user}/fist.csv", csv(trial(*stretches, seed=user)))
        write(tmp_path / f"in/user{user}/rest.csv", csv(trial((1, 1), (1, 3), (1, 1), seed=9 + user)))
    options = TABLES | {"val_users": "2", "test_users": ""}
    (warning,) = warnings(prepare(tmp_path / "in", tmp_path / "out", **options))
    assert warning.endswith("looks like rest, for user 1. Prepare the data set with --trim.")
    data = prepare(tmp_path / "in", tmp_path / "out", trim=True, **options)
    bounds = data.spans[["active_start", "active_stop"]].tolist()
    assert bounds[0] == pytest.approx((200, 400), abs=20)
    assert bounds[1:] == [(0, 600)] * 3
    assert warnings(data) == []
    (shade,) = signal_figure(data).axes[0].patches
    extent = shade.get_path().get_extents(shade.get_patch_transform())  # it is no Rectangle in Matplotlib 3.8
    assert (extent.x0, extent.width) == pytest.approx((1, 1), abs=0.2)


def test_myo_kanoga_is_read_in_the_armbands_own_unit_and_trimmed(tmp_path):
    signal = trial((1, 2), (1, 20), (1, 2), channels=8).round()
    for name in ("M1T1", "M8T2", "M9T1"):
        write(tmp_path / f"in/data/sub3/{name}.csv", csv([[f"{value:.5g}" for value in row] for row in signal / 128]))
    data = prepare(tmp_path / "in", tmp_path / "out")
    assert (data.description.name, data.description.classes) == ("myo-kanoga", ("rest", "hand close"))
    assert (data.users, data.signal.dtype, data.spans["rep"].tolist()) == (("3",), np.int8, [0, 1])
    np.testing.assert_array_equal(data.samples(1), signal)
    assert data.spans[["active_start", "active_stop"]].tolist() == [(0, 600), pytest.approx((200, 400), abs=20)]
    write(tmp_path / "in/data/sub3/M1T1.csv", csv(signal))
    with pytest.raises(InputError, match=r"M1T1\.csv.*times 128"):
        prepare(tmp_path / "in", tmp_path / "out")
    assert open_dataset(tmp_path / "out").fingerprint == data.fingerprint


@pytest.mark.parametrize(("rest_s", "hold_s"), [(2.2, 2), (1, 3)])
def test_trim_keeps_each_of_several_contractions(tmp_path, rest_s, hold_s):
    signal = trial(*[(rest_s, 1), (hold_s, 10)] * 5, (rest_s, 1), (0.4, 10), (rest_s, 1))  # a twitch at the end
    write(tmp_path / "in/user1/fist.csv", csv(signal))
    data = prepare(tmp_path / "in", tmp_path / "out", trim=True, **TABLES)
    ends_s = (rest_s + hold_s) * np.arange(1, 6)
    assert data.spans["active_start"] / 200 == pytest.approx(ends_s - hold_s, abs=0.1)
    assert data.spans["active_stop"] / 200 == pytest.approx(ends_s, abs=0.1)
    assert (data.spans["rep"].tolist(), data.spans["stop"][-1]) == ([0, 1, 2, 3, 4], len(signal))
    assert data.spans["start"][1:].tolist() == data.spans["stop"][:-1].tolist()
    assert "cut between them, in 4 places" in data.description.notes[-1]
