"""The estimate of a trial's time, on a clock that ticks once for every window that a network is given."""

from types import SimpleNamespace

import pytest
from small import quick

from emg.models.network import Network
from emg.training.trial import TrialRequest, run_trial
from tuner.execution import rehearsal


@pytest.fixture
def clock(monkeypatch):
    clock, forward = SimpleNamespace(now=0.0), Network.forward
    clock.perf_counter = lambda: clock.now

    def counted(self, inputs):
        clock.now += len(inputs) / 1000
        return forward(self, inputs)

    monkeypatch.setattr(Network, "forward", counted)
    monkeypatch.setattr(rehearsal, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("values", "sweep"),
    [
        ({"epochs": 3}, {}),
        ({"epochs": 1, "split__folds": 3, "norm__kind": "running"}, {"norm.prior_s": [1, 2, 4]}),
        ({"model": ["power_mlp", "compact_cnn"], "loss__kind": "trp", "batch_users": "all", "batch_size": 16}, {}),
    ],
    ids=["epochs", "folds and a sweep", "a vote on grown batches"],
)
def test_the_estimate_counts_the_work_that_the_trial_does(cohort, clock, values, sweep):
    trial = TrialRequest(quick(**{"model": "power_mlp", "epoch_windows": 6400} | values), sweep=sweep)
    list(run_trial(trial, cohort))
    real = clock.now
    assert rehearsal.trial_seconds(trial, cohort.without_test_users(), "cpu", 1) == pytest.approx(real, rel=0.02)


@pytest.mark.parametrize(("kind", "exchanges"), [("base", 1), ("trp", 2)])
def test_workers_share_the_windows_and_each_step_pays_for_its_exchanges(cohort, clock, monkeypatch, kind, exchanges):
    monkeypatch.setattr(rehearsal, "_EXCHANGE_S", 0.01)
    trial = TrialRequest(quick(model="power_mlp", batch_size=60, epochs=2, epoch_windows=6000, loss__kind=kind))
    one, three = (rehearsal.trial_seconds(trial, cohort.without_test_users(), "cpu", workers) for workers in (1, 3))
    assert three == pytest.approx(one / 3 + 200 * exchanges * 0.01, rel=0.02)
