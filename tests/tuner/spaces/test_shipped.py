"""Every shipped space, cut down, on the real recordings that it was made for."""

import functools

import numpy as np
import pytest
from excerpts import ONE_ACTIVITY, excerpt

from emg.config import Config
from emg.readers.preparing.prepare import prepare
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space, shipped_spaces

SHORT = {"epochs": 1, "epoch_windows": 1024, "batch_size": 64, "window.stride_ms": 500, "val_every": 1}
SHORT_VOTERS = [{"model": "compact_cnn"}, {"model": "in_context"}]
ARMBAND = ("reference", "mhcnn", "losses", "models", "features", "user-scaling", "demo")
CASES = dict.fromkeys(ARMBAND, ("myo-armband", SHORT)) | {
    "auto": ("myo-armband", SHORT),
    "auto-features": ("myo-fingers", {"epochs": 1, "epoch_windows": 1024}),
    "calibrated": ("myo-armband", SHORT),
    "within-user": ("myo-armband", SHORT | {"split.pretrain_epochs": {"choice": [0, 2], "default": 0}}),
    "robust": ("myo-armband", SHORT),
    "control": ("myo-armband with background", SHORT | {"smooth_ms": 600, "ensemble": SHORT_VOTERS}),
    **{name: ("epn612", SHORT) for name in shipped_spaces() if name.startswith("epn612")},
    "ninapro-user-scaling": ("ninapro-db1", {"models.forest.trees": 5, "window.stride_ms": 1000}),
    "neuro-ensemble": ("synapse", {"epochs": 1, "epoch_windows": 128, "window.stride_ms": 2000}),
    "ninapro": ("ninapro-db1", {"models.forest.trees": 5, "window.stride_ms": 1000}),
    "rock-paper-scissors": ("rock-paper-scissors", {"epochs": 2}),
    "fingers": ("myo-fingers", {"epochs": 1}),
}

# A few users of the larger cohorts: six and two test users of myo-armband, and five of NinaPro.
FILES = {
    "myo-armband": ("PreTrainingDataset/Male[0-5]/*/*.dat", "EvaluationDataset/Male[01]/training0/*.dat"),
    "daily-activities": (ONE_ACTIVITY,),
    "ninapro-db1": ("S1?_*.mat",),
}


@pytest.fixture(scope="module")
def prepared(recordings, tmp_path_factory):
    @functools.cache
    def source(name):
        whole = recordings / name
        return excerpt(whole, tmp_path_factory.mktemp("files") / name, *FILES[name]) if name in FILES else whole

    @functools.cache
    def data(name):
        options = {"val_users": "12"} if name == "epn612" else {}
        if name.endswith(" with background"):
            name, options = name.split()[0], {"background": source("daily-activities")}
        return prepare(source(name), tmp_path_factory.mktemp(name), **options)

    return data


def test_no_shipped_space_is_left_out():
    assert CASES.keys() == shipped_spaces().keys()


@pytest.mark.parametrize("name", CASES)
def test_the_baseline_and_the_far_corner_run(name, prepared):
    source, overrides = CASES[name]
    data = prepared(source)
    space = load_space(name, data, overrides).space
    corner = space.sample(lambda key, found: found.values[-1] if key != "lr" else found.default)
    for params in (space.defaults(), corner):
        *_, last = run_trial(TrialRequest(Config.model_validate(space.filled(params)), sweep=space.sweep(params)), data)
        counts = np.sum(list(last.users.values()), axis=0)
        assert last.users.keys() <= {*data.split.train, *data.split.val}
        assert counts.sum(1).all()  # every gesture was scored
