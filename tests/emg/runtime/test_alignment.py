import numpy as np
import pytest
from small import altered, last_report, quick

from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.evaluation.metrics import balanced_accuracy
from emg.runtime.alignment import Aligner, PowerModel
from emg.runtime.placement import placements
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData

CONFIG = quick(norm__kind="running", epoch_windows=6400, schedule="one_cycle", augment__rotation=0.3)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("usual"), users=32, gestures=6, reps=6, turned=0, seed=1)


def accuracy(data, **values):
    users = last_report(CONFIG.updated(values), data).users
    return np.mean([balanced_accuracy(np.array(counts)) for counts in users.values()])


def test_there_are_two_placements_an_electrode():
    assert placements(3).tolist() == [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 2, 1], [1, 0, 2], [2, 1, 0]]


def test_it_costs_under_a_point_where_everyone_wears_the_band_as_usual(usual):
    assert accuracy(usual, **{"align.enabled": True}) > accuracy(usual) - 0.01


def test_it_recovers_users_who_turned_the_band(usual):
    turned = {"split.turned_share": 1}
    assert accuracy(usual, **turned, **{"align.enabled": True}) > accuracy(usual, **turned) + 0.2


def test_turned_training_users_are_turned_back(usual, tmp_path):
    worn = {"3": 3, "7": 12}
    data = altered(usual, tmp_path, lambda user, signal, span: (signal[:, placements(8)[worn.get(user, 0)]], span))
    config = CONFIG.updated({"align.enabled": True})
    found = FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training.placements
    for session, user in enumerate(data.split.train):
        assert placements(8)[worn.get(user, 0)][placements(8)[found[session]]].tolist() == list(range(8))


def test_evidence_uses_no_later_sample(usual):
    config = CONFIG.updated({"align.enabled": True})
    pipeline = FoldData(usual, config, folds_of(usual, config.split)[0], 0, DistributedContext()).pipeline
    signal, numbers = usual.signal[:2000].copy(), np.arange(981)

    def evidence():
        model = PowerModel(**pipeline.adaptation.fitted)
        return Aligner(model, pipeline.preprocessor, every_ms=200, bonus=0).evidence(signal, 2 * numbers, numbers)

    before = evidence()
    signal[1000:] = signal[1000:, ::-1]
    np.testing.assert_array_equal(evidence()[:481], before[:481])  # the windows that end by sample 1000
    assert not np.array_equal(evidence()[481:], before[481:])
