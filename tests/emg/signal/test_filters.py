import numpy as np
import pytest

from emg.errors import InputError
from emg.signal.filters import Butterworth, Notch

TIME = np.arange(5120)[:, None] / 512


def tone(hz):
    return np.sin(2 * np.pi * hz * TIME)


def test_a_zero_phase_band_pass_leaves_its_band_in_place():
    filtered = Butterworth(512, low_hz=20, high_hz=150, zero_phase=True).start()(tone(2) + tone(70) + tone(240) + 9)
    np.testing.assert_allclose(filtered[512:-512], tone(70)[512:-512], atol=1e-3)


def test_an_edge_above_nyquist_is_refused_by_name():
    with pytest.raises(InputError, match=r"high_hz is 450 Hz.*256 Hz \(Nyquist\)"):
        Butterworth(512, low_hz=20, high_hz=450)


@pytest.mark.parametrize("mains", [50, 60, None])
def test_the_notch_finds_mains_where_there_is_any(mains):
    signal = np.random.default_rng(0).normal(size=(5120, 4)) + tone(mains or 0)
    assert Notch(512).fit([signal]) == {"mains_hz": mains}
    assert Notch(512, mains_hz=mains).start()(signal)[512:].std() == pytest.approx(1, abs=0.02)
