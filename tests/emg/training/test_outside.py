"""Training with other cohorts' users."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from batching import epoch
from labs import lab, population, without
from small import last_report, quick, weights_of

from emg.data.combine import combine
from emg.data.ring import placements
from emg.data.splits import folds_of
from emg.data.store import open_dataset
from emg.decoding.model import Model
from emg.decoding.pipeline import new_member, unpacked
from emg.errors import InputError
from emg.training import pretraining
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.loop import Trainer

ADAPTIVE = {"model": "power_mlp", "epochs": 1, "epoch_windows": 256, "window__stride_ms": 50}
ADAPTIVE |= {"norm__kind": "running", "align__enabled": True, "memory__enabled": True, "adapt": 0.3}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("labs")


@pytest.fixture(scope="module")
def people(folder):
    return population(folder / "people")


@pytest.fixture(scope="module")
def both(folder, people):
    own = lab(folder / "own", people, (1, 2, 3), (4, 5), (6, 7))
    others = [
        lab(folder / "myo-kanoga", people, (8, 9, 10), **without("gesture2")),
        lab(folder / "b", people, (11, 12)),
    ]
    return combine(own, others, folder / "both")[0]


def fold_data(data, **values):
    config = quick(**ADAPTIVE | values)
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext())


@pytest.mark.parametrize("values", [{}, {"model": "power_lda", "memory__enabled": False}])
def test_a_share_of_0_gives_exactly_the_trial_without_them(both, folder, values):
    config = quick(**ADAPTIVE | values, outside__pretrain_windows=256)
    alone = last_report(config, open_dataset(folder / "own"))
    unshared, shared = (last_report(config.updated({"outside.share": share}), both) for share in (0, 0.5))
    assert unshared.outcome == alone.outcome != shared.outcome
    if not values:
        np.testing.assert_array_equal(weights_of(unshared.checkpoint), weights_of(alone.checkpoint))


def test_nothing_of_the_test_users_changes_a_validation_score(both, folder, people):
    def spoilt(each):
        if each.user not in ("6", "7"):
            return each
        spans = tuple(replace(span, gesture="gesture1") for span in each.spans)
        return replace(each, signal=np.roll(each.signal, 3, 1) // 4, spans=spans)

    own = lab(folder / "spoilt/own", people, (1, 2, 3), (4, 5), (6, 7), spoilt)
    changed = combine(own, [folder / "myo-kanoga", folder / "b"], folder / "spoilt/both")[0]
    config = quick(**ADAPTIVE, outside__pretrain_windows=256)
    first, second = (last_report(config, data) for data in (both, changed))
    assert first.outcome == second.outcome
    np.testing.assert_array_equal(weights_of(first.checkpoint), weights_of(second.checkpoint))


@pytest.mark.parametrize("balanced", [False, True])
def test_the_chosen_cohorts_fill_their_share_of_each_batch(both, balanced):
    found = fold_data(both, outside__share=0.25, outside__cohorts=["b"])
    users = torch.stack([users for *_, users in epoch(found.training, found.config, balanced, 0)])
    assert (users >= 3).sum(1).tolist() == [16] * 4
    assert [both.outside.users[user] for user in found.training.outside.users] == ["b/11", "b/12"]
    assert users.unique().tolist() == list(range(found.training.people))
    with pytest.raises(InputError, match="no outside cohort 'c'"):
        fold_data(both, outside__cohorts=["c"])


def test_a_cohort_that_lacks_a_gesture_does_not_teach_that_it_is_absent(both):
    found = fold_data(both)
    network = new_member("power_mlp", found.config, found.pipeline.preprocessor, 5)
    trainer = Trainer(network, found.training, found.config, DistributedContext(), 0)
    inputs, gestures, users, weights = next(trainer._batches(0))
    for chosen, taught in (((users >= 3) & (users < 6), False), (users >= 6, True)):
        chosen &= gestures != 2
        trainer._backward(inputs[chosen], gestures[chosen], users[chosen], weights[chosen], 0)
        assert bool(network.classifier.bias.grad[2]) == taught and network.classifier.bias.grad[1]


def test_a_classic_model_sees_each_gesture_as_often_as_without_them(both):
    found = fold_data(both, model="power_lda", outside__cohorts=["myo-kanoga"])
    own = np.bincount(found.training.windows.ranges["gesture"], found.training.windows.ranges["count"])
    np.testing.assert_array_equal(np.bincount(found.training.examples(found.config)[1]), 2 * own)


def test_outside_users_are_turned_to_agree_with_the_folds_own(both):
    turned = replace(both, signal=np.ascontiguousarray(both.signal[:, placements(8)[3]]), fingerprint="1" * 32)
    assert [set(fold_data(data).training.outside.placements) for data in (both, turned)] == [{0}, {3}]


def test_the_population_borrows_only_the_shapes_of_gestures_that_the_others_make(both):
    own, unborrowed, borrowed = (
        fold_data(both, outside__cohorts=["myo-kanoga"], **values).pipeline.adaptation.fitted
        for values in ({"outside__share": 0}, {"outside__prior_users": 0}, {})
    )
    assert all(np.array_equal(own[name], unborrowed[name]) for name in own)
    assert all(np.array_equal(own[name], borrowed[name]) for name in ("amplitude", "baseline", "activity"))
    assert (own["means"] != borrowed["means"]).any(1).tolist() == [False, True, False, True, True]


def test_pretraining_is_done_once_for_all_folds_and_trials_that_share_it(both, monkeypatch, tmp_path):
    monkeypatch.setenv("EMG_TUNE_CACHE", str(tmp_path))
    calls, trained = [], pretraining._trained
    monkeypatch.setattr(pretraining, "_trained", lambda *given: calls.append(given) or trained(*given))
    config = quick(**ADAPTIVE, outside__pretrain_windows=256)
    first = weights_of(last_report(config, both).checkpoint)
    last_report(config.updated({"lr": 1e-3, "norm.pooling": 0.9, "outside.share": 0.25, "split.folds": 2}), both)
    assert len(calls) == 1
    (stored,) = tmp_path.rglob("pretrained.pt")
    stored.write_bytes(b"damaged")
    np.testing.assert_array_equal(weights_of(last_report(config, both).checkpoint), first)
    assert len(calls) == 2
    monkeypatch.setattr(pretraining.torch, "get_num_threads", lambda: 99)  # other threads round otherwise
    last_report(config, both)
    assert len(calls) == 3
    unpretrained = last_report(config.updated({"outside.pretrain_windows": 0}), both)
    assert not np.array_equal(weights_of(unpretrained.checkpoint), first)


def test_a_tested_model_credits_the_cohorts_that_it_learnt_from(both):
    config = quick(**ADAPTIVE, outside__cohorts=["myo-kanoga"])
    own, outside = Model(unpacked(last_report(config, both, final=True).checkpoint)).cohorts
    assert (own["name"], own["outside"], own["licence"]) == ("own", False, None)
    assert (outside["name"], outside["outside"], outside["licence"]) == ("myo-kanoga", True, "Apache-2.0")
    assert outside["citation"].startswith("Kanoga")


@pytest.mark.parametrize("pretrain_windows", [0, 256])
def test_in_context_learns_from_outside_users_of_whom_some_lack_a_gesture(both, pretrain_windows):
    def weights(share):
        values = {"model": "in_context", "outside": {"share": share, "pretrain_windows": pretrain_windows}}
        return weights_of(last_report(quick(**ADAPTIVE | values), both).checkpoint)

    assert np.isfinite(with_them := weights(0.5)).all() and not np.allclose(with_them, weights(0))
