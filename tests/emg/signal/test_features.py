import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from small import quick

from emg.errors import InputError
from emg.signal import features
from emg.signal.features import GROUPS, LIBEMG, extract, feature_names
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor, preprocessor_for

WINDOWS = np.random.default_rng(0).integers(-128, 128, (6, 8, 40)).astype(np.int8)


@pytest.fixture(scope="module")
def libemg():
    return features._libemg()


def test_names_and_groups_are_libemgs(libemg):
    assert list(LIBEMG) == libemg.get_feature_list()
    assert {name: list(group) for name, group in GROUPS.items()}.items() <= libemg.get_feature_groups().items()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LIBEMG)
def test_a_feature_equals_libemgs_for_each_window_alone(name, libemg):
    rates = {f"{name}_fs": 200.0} if name in features._NEED_RATE else {}
    # LibEMG squeezes a batch of one for some features, hence twins; and for COMP it sums over the batch.
    twins = [libemg.extract_features([name], np.stack([w, w]).astype(float), rates)[name][0] for w in WINDOWS]
    if name == "COMP":
        twins = [[libemg.getCOMPfeat(channel[None, None].astype(float)).item() for channel in w] for w in WINDOWS]
    np.testing.assert_allclose(extract(WINDOWS, (name,), 200)[0], np.nan_to_num(twins, posinf=0), rtol=1e-4, atol=1e-6)


def test_the_features_that_libemg_lacks():
    wave = 3 * np.cos(2 * np.pi * 25 * np.arange(64) / 200)[None, None]
    found = [value.item() for value in extract(wave, ("MAX", "STD", "TTP", "PKF"), 200)]
    assert found == pytest.approx([3, 3 / 2**0.5, 1.5**2, 25])
    assert extract(WINDOWS, feature_names("COMB"), 200)[-1].shape == (6, 8 * 9)


@pytest.mark.parametrize("group", [*GROUPS, "DFTR", "MDF"])
def test_silence_and_a_single_window_give_finite_features(group):
    values = np.hstack(extract(np.zeros((1, 8, 40)), feature_names(group), 200))
    assert len(values) == 1 and np.isfinite(values).all()


def test_an_unknown_name_and_a_missing_library_are_explained(monkeypatch):
    with pytest.raises(InputError, match=r"unknown feature 'TDPDS'\. Did you mean 'tdpsd'"):
        feature_names("TDPDS")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install ".\[libemg\]"'):
        feature_names("RMS")


WITHOUT_A_DISPLAY = """
import sys
import numpy as np
from emg.signal.features import _libemg, extract, feature_names

windows = np.random.default_rng(0).normal(size=(2, 3, 40))
sys.modules.update(cv2=None, dearpygui=None)  # importing them now fails, as it does without libGL
before = extract(windows, feature_names(["HTD", "MSWT"]), 200)
assert not [name for name in sys.modules if name.startswith("libemg")]

del sys.modules["cv2"], sys.modules["dearpygui"]
try:
    import libemg
except ImportError as error:  # this machine really has no libGL
    assert "libGL" in str(error)
else:
    assert libemg.emg_predictor and libemg.feature_extractor.FeatureExtractor
    _libemg.cache_clear()
    np.testing.assert_equal(extract(windows, feature_names(["HTD", "MSWT"]), 200), before)
    assert sys.modules["libemg"] is libemg
"""


def test_features_need_no_gui_and_leave_the_users_own_import_of_libemg_alone():
    done = subprocess.run([sys.executable, "-c", WITHOUT_A_DISPLAY], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_parts_are_a_sequence_and_frames_are_computed_once(cohort, monkeypatch):
    preprocessor = preprocessor_for(quick(model="cnn_hcf", features__set=["MAV", "MAX"], window__stride_ms=35), cohort)
    frame = (
        InputCache(cohort.without_test_users(), preprocessor, threads=2)
        .frames_of(3)[2]
        .reshape(preprocessor.input_shape)
    )
    parts = cohort.samples(3)[14:54].T.reshape(8, 4, 10) / 128
    np.testing.assert_allclose(frame, np.vstack([np.abs(parts).mean(2), parts.max(2)]), rtol=1e-6)

    computed, to_frames = [], Preprocessor.to_frames
    monkeypatch.setattr(Preprocessor, "to_frames", lambda *arguments: computed.append(1) or to_frames(*arguments))
    np.testing.assert_array_equal(InputCache(cohort, preprocessor).frames_of(3)[2], frame.ravel())
    assert len(computed) == 3 * 15  # only the test users' recordings were left
