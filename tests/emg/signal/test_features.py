import subprocess
import sys

import numpy as np
import pytest
from oracle import import_libemg
from small import quick

from emg.errors import InputError
from emg.signal import features
from emg.signal.features import GROUPS, LIBEMG, OWN, extract, feature_names
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor, preprocessor_for

_random = np.random.default_rng(0)
WINDOWS = _random.integers(-128, 128, (6, 8, 40)).astype(np.int8)
# Windows and their rate.
CASES = {
    "bytes": (WINDOWS[:3], 200),
    "rest, with many zeros and ties": (_random.normal(-0.5, 0.7, (3, 3, 40)).round() / 128, 200),
    "a short part": (_random.normal(0, 0.1, (3, 3, 10)), 200),
    "the shortest part": (_random.normal(0, 0.1, (3, 2, 4)), 100),
    "volts, of an odd length": (_random.normal(0, 1e-4, (2, 2, 101)), 1000),
    "one channel, and powers of two": (_random.normal(0, 1, (2, 1, 128)), 2048),
    "flat": (np.full((1, 2, 20), 0.1), 200),
}


@pytest.fixture(scope="module")
def libemg():
    return import_libemg().feature_extractor.FeatureExtractor()


def test_names_and_groups_are_libemgs(libemg):
    assert list(LIBEMG) == libemg.get_feature_list()
    assert {name: list(group) for name, group in GROUPS.items()}.items() <= libemg.get_feature_groups().items()


def libemgs_values(libemg, name, windows, rate_hz):
    if name == "AR9":
        return libemg.getARfeat(windows, 9)
    if name == "COMP":  # LibEMG sums over the batch
        return np.array([[libemg.getCOMPfeat(channel[None, None]).item() for channel in each] for each in windows])
    rate = {f"{name}_fs": float(rate_hz)} if name in features._NEED_RATE else {}
    return libemg.extract_features([name], windows, rate)[name]


def assert_equal_to_libemgs(libemg, name, windows, rate_hz, case):
    theirs = np.nan_to_num(libemgs_values(libemg, name, windows.astype(float), rate_hz), posinf=0, neginf=0)
    (ours,) = extract(windows, (name,), rate_hz)
    assert ours.shape == theirs.shape
    size = min(1, np.abs(theirs).max(initial=0))  # or any value in volts would pass
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6 * size + 1e-16, err_msg=case)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*LIBEMG, "AR9"])
def test_a_feature_equals_libemgs(name, libemg, monkeypatch):
    if name == "MDF":  # LibEMG takes an array of one index for a number, which NumPy 2 refuses
        monkeypatch.setattr(np, "argwhere", np.flatnonzero)
    for case, (windows, rate_hz) in CASES.items():
        if windows.shape[2] > {"AR": 4, "CC": 4, "AR9": 9}.get(name, 0):  # LibEMG needs more samples than the order
            assert_equal_to_libemgs(libemg, name, windows, rate_hz, case)


@pytest.mark.parametrize("name", [*LIBEMG, *OWN])
def test_a_windows_feature_does_not_depend_on_its_batch(name):
    alone = [extract(window[None], (name,), 200)[0] for window in WINDOWS]
    np.testing.assert_allclose(extract(WINDOWS, (name,), 200)[0], np.vstack(alone), rtol=1e-6, atol=1e-9)


def test_the_features_that_libemg_lacks():
    wave = 3 * np.cos(2 * np.pi * 25 * np.arange(64) / 200)[None, None]
    found = [value.item() for value in extract(wave, ("MAX", "STD", "TTP", "PKF"), 200)]
    assert found == pytest.approx([3, 3 / 2**0.5, 1.5**2, 25])
    assert extract(WINDOWS, feature_names("COMB"), 200)[-1].shape == (6, 8 * 9)


@pytest.mark.parametrize("group", [*GROUPS, "DFTR", "MDF"])
def test_silence_and_a_single_window_give_finite_features(group):
    values = np.hstack(extract(np.zeros((1, 8, 40)), feature_names(group), 200))
    assert len(values) == 1 and np.isfinite(values).all()


def test_an_unknown_name_is_explained():
    with pytest.raises(InputError, match=r"unknown feature 'TDPDS'\. Did you mean 'tdpsd'"):
        feature_names("TDPDS")


WITHOUT_OTHER_LIBRARIES = """
import sys
sys.modules.update(dict.fromkeys(["libemg", "librosa", "pywt", "sklearn", "torch"]))  # importing them now fails
import numpy as np
from emg.signal.features import LIBEMG, OWN, extract, feature_names

extract(np.ones((2, 3, 40)), feature_names([*LIBEMG, *OWN]), 200)
"""


def test_features_need_only_numpy_and_scipy():
    done = subprocess.run([sys.executable, "-c", WITHOUT_OTHER_LIBRARIES], capture_output=True, text=True)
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
