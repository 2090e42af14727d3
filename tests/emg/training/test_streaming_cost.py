"""The estimated cost of a decision, by which an ensemble's members are limited."""

import itertools
import time

import pytest
from small import last_report, quick
from torch import nn

from emg import Network
from emg.config import Config
from emg.runtime.decision import Rejector
from tuner.spaces.loading import load_space
from tuner.spaces.portfolio import first_points


class OwnNetwork(Network):
    def __init__(self, shape, *, width: int = 8, recurrent: bool = False):
        super().__init__(shape, width)
        self.first = nn.Conv1d(shape.channels, width, 1)
        self.second = nn.GRU(width, width, batch_first=True) if recurrent else nn.Linear(width, width)

    def body(self, inputs):
        outputs = self.second(self.first(inputs).mT)
        return (outputs[0] if isinstance(outputs, tuple) else outputs).mean(1)


def cost_ms(cohort, model="power_mlp", options=None, **values):
    brief = {"epochs": 1, "epoch_windows": 64, "fit_windows": 200, "val_every": 50, "window__stride_ms": 200}
    config = quick(model=model, models={model: options or {}}, **brief | values)
    return last_report(config, cohort, for_ensemble=True).decision_ms


@pytest.mark.parametrize("model", ["power_mlp", "power_lda", f"{__name__}:OwnNetwork"])
def test_the_cost_is_the_same_on_a_slow_machine(cohort, monkeypatch, model):
    usual = cost_ms(cohort, model)
    monkeypatch.setattr(time, "thread_time", itertools.count().__next__)
    assert 0 < usual == cost_ms(cohort, model)


@pytest.mark.parametrize(("recurrent", "matrices"), [(False, 1), (True, 6)])
def test_a_users_own_network_pays_for_each_weight_at_each_step(cohort, recurrent, matrices):
    narrow, wide = (
        cost_ms(cohort, f"{__name__}:OwnNetwork", {"width": width, "recurrent": recurrent}) for width in (8, 256)
    )
    steps, ms_per_multiply_add = 40, 1e-7
    assert wide - narrow == pytest.approx(matrices * 256**2 * steps * ms_per_multiply_add, rel=0.1)


def test_trees_stored_windows_adaptation_and_voting_folds_all_cost(cohort):
    assert cost_ms(cohort, "forest", {"trees": 40}) > 2 * cost_ms(cohort, "forest", {"trees": 2})
    assert cost_ms(cohort, "knn", fit_windows=800) > cost_ms(cohort, "knn")
    plain = cost_ms(cohort)
    assert cost_ms(cohort, memory__enabled=True) > cost_ms(cohort, norm__kind="running") > plain
    assert cost_ms(cohort, split__folds=2, split__final="validated") == 2 * plain


def test_the_default_ensemble_of_auto_fits_its_limit(cohort):
    loaded = load_space("auto", cohort, {"epoch_windows": 128, "split.folds": 1, "window.stride_ms": 200})
    limits, space = loaded.settings.ensemble, loaded.space
    configs = [Config.model_validate(space.filled(point)) for point in first_points(limits.default, space)]
    costs = [last_report(config, cohort, for_ensemble=True).decision_ms for config in configs]
    assert len(costs) == 3 and sum(costs) < 0.95 * limits.decision_ms


def test_a_stage_after_the_vote_counts(cohort, monkeypatch):
    free = cost_ms(cohort)
    monkeypatch.setattr(Rejector, "cost_ms", 7)
    assert cost_ms(cohort) == pytest.approx(free + 7)
