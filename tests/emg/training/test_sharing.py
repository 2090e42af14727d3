"""Trials of one process share work, and none can tell."""

import numpy as np
import pytest
from small import last_report, quick, weights_of

from emg.config import Objective
from emg.data.simulate import simulate
from emg.fitting import memory as fitting
from emg.runtime import memory
from emg.shared_work import SharedWork
from emg.training.batches import TrainingSet

USUAL = {"model": "power_mlp", "epochs": 1, "epoch_windows": 256, "window__stride_ms": 50, "val_every": 2}
USUAL |= {"norm__kind": "running", "align__enabled": True, "memory__enabled": True, "adapt": 0.3}
CHANGES = [
    {},
    {"lr": 1e-2, "loss__kind": "cvar", "adapt": 0.8},
    {"loss": {"trp": {}}},
    {"augment__gain": 0.5},
    {"batch_size": 32},
    {"seed": 1},
    {"norm__pooling": 1},
    {"norm__order": "recorded"},
    {"memory__repeat_s": 0.4},
    {"align__every_ms": 100},
    {"align__train_users": False},
    {"memory__enabled": False},
    {"memory__enabled": False, "align__every_ms": 1000},
    {"memory__enabled": False, "norm__prior_s": 20, "align__train_users": False},
    {"steps": [{"kind": "butterworth", "low_hz": 20}]},
    {"window__rest_thinning": 1},
    {"window__length_ms": 100},
    {"smooth_ms": 200},
    {"val_every": 1},
    {"split__turned_share": 1},
    {"split__train_users": 2},
]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("sharing"), users=7, reps=2, seconds=1.5, turned=0.5)


def trial(data, seed=0, **values):
    return last_report(
        quick(**USUAL | values), data, seed=seed, objective=Objective(scenarios="mean"), for_ensemble=True
    )


def test_a_trial_ends_the_same_whatever_ran_before_it(data, monkeypatch):
    after_the_others = [trial(data, **values) for values in CHANGES]
    monkeypatch.setattr(SharedWork, "once", lambda self, key, compute: compute())
    for values, shared in zip(CHANGES, after_the_others, strict=True):
        alone = trial(data, **values)
        assert (shared.outcome, shared.predictions) == (alone.outcome, alone.predictions), values
        np.testing.assert_array_equal(weights_of(shared.checkpoint), weights_of(alone.checkpoint), str(values))
    assert len({tuple(each.predictions) for each in after_the_others}) >= len(CHANGES) - 1


def test_a_trial_does_only_the_work_that_its_settings_change(data, monkeypatch):
    trial(data)
    work = {"fit": (fitting, "fit_population"), "read": (memory, "describe_with_probes")}
    work |= {"batches": (TrainingSet, "batches"), "estimates": (memory.Memory, "observe")}
    done = set()

    def noted(name, function):
        return lambda *arguments: done.add(name) or function(*arguments)

    for name, (owner, attribute) in work.items():
        monkeypatch.setattr(owner, attribute, noted(name, getattr(owner, attribute)))
    trial(data, lr=1e-3, loss__kind="sbj", adapt=0.6)
    assert not done
    trial(data, augment__rotation=0.77)
    assert done == {"batches"}
    trial(data, memory__seconds=77)
    assert done == {"batches", "estimates"}
