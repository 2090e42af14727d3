"""A loss of two points on real arms fails. The same seeded trial differs far less from one processor to another."""

import pytest
from small import last_report

from emg.config import Config, Objective
from emg.readers.preparing.prepare import prepare

BASELINE = Config(
    window={"rest_thinning": "balanced"},
    split={"folds": 2, "turned_share": 0.3},
    norm={"kind": "running", "prior_s": 10, "pooling": 0.5},
    align={"enabled": True},
    adapt=0.3,
    smooth_ms=100,
    augment={"rotation": 0.5, "gain": 0.3},
    lr=5e-3,
    schedule="one_cycle",
    batch_size=128,
    epochs=1,
    epoch_windows=64_000,
    fit_windows=20_000,
    precision="float32",
    val_every=10,
)


@pytest.fixture(scope="module")
def armband(recordings, tmp_path_factory):
    return prepare(recordings / "myo-armband", tmp_path_factory.mktemp("armband"))


@pytest.mark.parametrize(
    ("model", "memory", "mean", "objective"), [("power_mlp", True, 0.847, 0.729), ("power_lda", False, 0.783, 0.672)]
)
def test_development_users_score_within_a_point_of_what_they_did(armband, model, memory, mean, objective):
    config, scenarios = BASELINE.updated({"model": model, "memory.enabled": memory}), Objective(scenarios="mean")
    found = last_report(config, armband, objective=scenarios).outcome.summary(scenarios)
    assert (found["mean"], found["objective"]) == pytest.approx((mean, objective), abs=0.01)
