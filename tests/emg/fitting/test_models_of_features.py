"""Alignment, rotation, self-calibration and the memory, for models that take features."""

import numpy as np
import pytest
import torch
from batching import rotated
from small import altered, last_report, quick

from emg.config import Augment
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.evaluation.metrics import balanced_accuracy
from emg.runtime.placement import placements
from emg.signal.features import _FEATURES, GROUPS, LIBEMG, OWN
from emg.signal.placements import feature_orders
from emg.signal.preprocessor import preprocessor_for
from emg.training.augment import Augmenter
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData

LDA = quick(model="lda", features__set="MFL", window__stride_ms=50, val_every=1)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("usual"), users=24, gestures=6, reps=4, turned=0, seed=1)


def fold_data(data, config):
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext())


def accuracy(data, config):
    return np.mean([balanced_accuracy(np.array(counts)) for counts in last_report(config, data).users.values()])


@pytest.mark.slow
def test_reordering_any_feature_equals_computing_it_from_reordered_channels(cohort):
    features = {"set": [*GROUPS, *LIBEMG, *OWN], "parts": 2}
    preprocessor = preprocessor_for(LDA.updated({"features": features}), cohort)
    signal, starts = cohort.samples(1), np.array([0, 150])
    frames = preprocessor.to_frames(signal, starts)
    for channels, columns in zip(placements(8)[3::5], preprocessor.placement_orders[3::5], strict=True):
        expected = preprocessor.to_frames(signal[:, channels], starts)
        np.testing.assert_allclose(frames[:, columns], expected, rtol=1e-4, atol=1e-7)


def test_a_feature_that_has_no_order_is_refused_only_where_one_is_needed(cohort, monkeypatch):
    monkeypatch.setitem(_FEATURES, "TTP", lambda windows: windows.std(2) / windows.std(2)[:, :1])
    feature_orders.cache_clear()
    config = LDA.updated({"features.set": ["MAV", "TTP"]})
    assert preprocessor_for(config, cohort).columns == 16
    for key, value in (("align.enabled", True), ("augment.rotation", 1), ("split.turned_share", 0.5)):
        with pytest.raises(InputError, match=r"features\.set: .* changes the values of TTP"):
            preprocessor_for(config.updated({key: value}), cohort)


@pytest.mark.parametrize("memory", [False, True])
def test_alignment_recovers_users_who_turned_the_band(usual, memory):
    turned = LDA.updated({"split.turned_share": 1, "memory.enabled": memory})
    assert accuracy(usual, turned.updated({"align.enabled": True})) > accuracy(usual, turned) + 0.2


@pytest.mark.parametrize("memory", [False, True])
def test_self_calibration_changes_the_decisions(cohort, memory):
    config = LDA.updated({"memory.enabled": memory})
    assert last_report(config.updated({"adapt": 1}), cohort).users != last_report(config, cohort).users


@pytest.mark.parametrize("norm", ["standard", "running"])
def test_a_turned_training_user_gives_the_same_examples_once_aligned(usual, tmp_path, norm):
    worn = placements(8)[11]
    turned = altered(usual, tmp_path, lambda user, signal, span: (signal[:, worn] if user == "3" else signal, span))
    config = LDA.updated({"align.enabled": True, "norm.kind": norm, "features.set": ["MFL", "COR"]})
    expected, found = (fold_data(data, config).training.examples(config)[0] for data in (usual, turned))
    np.testing.assert_allclose(found, expected, atol=0.1)  # the scaling is fitted before the user is turned back


def test_rotation_turns_features_as_it_turns_channels(cohort):
    preprocessor = preprocessor_for(LDA.updated({"features.set": ["MAV", "WL"]}), cohort)
    turns = torch.from_numpy(preprocessor.placement_orders[:8])
    augmenter = Augmenter(Augment(), 16, 1, torch.default_generator, DistributedContext(), turns)
    features, electrodes = torch.randn(1, 3, 16, 1), torch.tensor([-1.25, 0.5, 9])
    found = augmenter.apply(features, {"rotation": electrodes[None]}, 3, torch.ones(1, 3, 16))
    torch.testing.assert_close(found.view(3, 2, 8), rotated(features.view(3, 2, 8), electrodes))


@pytest.mark.parametrize("model", ["lda", "power_lda"])
@pytest.mark.parametrize("augment", [{"rotation": 1}, {"gain": 0.3}], ids=str)
def test_classic_models_are_fitted_on_augmented_windows(cohort, model, augment):
    plain = LDA.updated({"model": model})
    training, config = fold_data(cohort, plain).training, plain.updated({"augment": augment})
    inputs, gestures = training.examples(config, seed=1)
    np.testing.assert_array_equal(gestures, training.examples(plain)[1])
    np.testing.assert_array_equal(inputs, training.examples(config, seed=1)[0])
    assert not np.allclose(inputs, training.examples(plain)[0], atol=0.01)
    switched_off = config.updated({"augment.classic_models": False})
    np.testing.assert_array_equal(training.examples(switched_off)[0], training.examples(plain)[0])


def test_a_model_of_an_earlier_format_goes_on_ignoring_adaptation(cohort):
    state = unpacked(last_report(LDA, cohort, final=True).checkpoint)
    adaptive = LDA.updated({"adapt": 1, "align.enabled": True, "memory.enabled": True}).model_dump()

    def decided(**changes):
        return Model(state | changes).decide(cohort.signal[:3000]).probabilities

    np.testing.assert_array_equal(decided(config=adaptive, format_version=2), decided())
    assert not np.allclose(decided(config=adaptive), decided())
