import numpy as np
import pytest
from intake import csv, noise, write

from emg.data.plausibility import channel_period
from emg.data.quality import warnings
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare

GAINS = np.array([9, 5, 4, 6, 18, 25, 7, 11])
SIGNAL = (np.random.default_rng(0).normal(size=(3200, 8)) * GAINS).round()


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        ([(noise(label), label) for label in range(100)], "There are 100 gestures"),
        ([(SIGNAL, "fist")], "Everything is labelled 'fist'"),
        ([(noise(label, 400).T, label) for label in range(2)], "100% of the labelled signal is in pieces shorter"),
        ([(SIGNAL.reshape(-1, 32), label) for label in range(2)], "each row may hold 4 samples of 8 channels"),
    ],
)
def test_a_doubtful_result_is_named_by_prepare_and_by_show(tmp_path, caplog, source, warning):
    data = prepare(source, tmp_path, rate=200)
    (logged,) = caplog.messages
    assert warning in logged
    assert logged in warnings(data)


def test_packed_rows_are_refused_unless_the_channels_are_named(tmp_path):
    path = write(tmp_path / "fist.csv", csv(SIGNAL.reshape(-1, 64)))
    with pytest.raises(InputError, match="8 samples of 8 channels"):
        prepare(path, tmp_path / "out", pattern="{label}.csv", rate=200)
    assert prepare(path, tmp_path / "out", pattern="{label}.csv", rate=200, channel="1-64").channels == 64


@pytest.mark.parametrize("seed", range(5))
def test_an_electrode_grid_and_even_channels_have_no_period(seed):
    rng = np.random.default_rng(seed)
    grid = np.tile(GAINS, 8) * rng.lognormal(0, 0.05, 64)  # its rows differ by just 5%
    assert channel_period([rng.normal(size=(20_000, 64)) * grid]) is None
    assert channel_period([rng.normal(size=(50, 12))]) is None


def test_a_channel_that_was_taken_for_the_labels_is_refused(tmp_path):
    with pytest.raises(InputError, match="changes with nearly every sample"):
        prepare(write(tmp_path / "a.csv", csv(SIGNAL)), tmp_path / "out", label_column=-1, rate=200)
