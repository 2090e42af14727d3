import numpy as np
import pytest
import torch
from batching import augmented, epoch, rotated
from small import quick

from emg.config import Augment
from emg.data.splits import folds_of
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData


def training_set(data, config):
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training


def test_myo_samples_are_divided_by_128(cohort):
    training = training_set(cohort, quick())
    ranges, numbers = training.windows.sample(5)
    expected = [cohort.samples(r)[2 * k : 2 * k + 40] / 128 for r, k in zip(ranges["recording"], numbers, strict=True)]
    np.testing.assert_array_equal(training.inputs(ranges, numbers), expected)


@pytest.mark.parametrize(
    ("kind", "centre", "spread"),
    [
        ("standard", lambda x: x.mean(0), lambda x: x.std(0)),
        ("robust", lambda x: np.median(x, 0), lambda x: np.ptp(np.percentile(x, [25, 75], axis=0), axis=0)),
        ("minmax", lambda x: x.min(0), lambda x: x.max(0)),
    ],
)
def test_scaling_is_fitted_on_the_training_windows(cohort, kind, centre, spread):
    training = training_set(cohort, quick(norm__kind=kind))
    rows = training.inputs(*training.windows.sample(10**6)).reshape(-1, 8).astype(float)
    np.testing.assert_allclose([centre(rows), spread(rows)], [[0] * 8, [1] * 8], atol=1e-4)


def test_jitter_moves_windows_but_not_out_of_their_span(cohort):
    training = training_set(cohort, quick())
    ranges = training.windows.ranges[training.windows.ranges["gesture"] > 0][:1]
    first, last = ranges["first"], ranges["first"] + ranges["count"] - 1
    np.testing.assert_array_equal(training.inputs(ranges, first, 2), training.inputs(ranges, first + 1))
    np.testing.assert_array_equal(training.inputs(ranges, first, -9), training.inputs(ranges, first))
    np.testing.assert_array_equal(training.inputs(ranges, last, 9), training.inputs(ranges, last))


def test_balanced_batches_hold_each_gesture_of_several_users(cohort):
    config = quick(batch_size=60)
    for _, gestures, users in epoch(training_set(cohort, config), config, balanced=True, seed=1):
        cells = torch.stack([users, gestures]).unique(dim=1, return_counts=True)[1]
        assert cells.tolist() == [4] * 15


@pytest.mark.parametrize(
    ("batch_size", "batch_users", "cells"), [(60, 2, [6] * 10), (120, "all", [4] * 30), (16, 99, [3] * 30)]
)
def test_a_balanced_batch_holds_the_users_asked_for_and_grows_to_fit_them(cohort, batch_size, batch_users, cells):
    config = quick(batch_size=batch_size, batch_users=batch_users, epoch_windows=360)
    batches = list(epoch(training_set(cohort, config), config, balanced=True, seed=1))
    assert len(batches) == 360 // sum(cells)
    for _, gestures, users in batches:
        assert torch.stack([users, gestures]).unique(dim=1, return_counts=True)[1].tolist() == cells


def test_class_weights_make_gestures_weigh_the_same(cohort):
    training = training_set(cohort, quick())
    sizes = np.bincount(training.windows.ranges["gesture"], training.windows.ranges["count"])
    np.testing.assert_allclose(training.class_weights(5) * sizes, len(training.windows) / 5)


def test_rotation_goes_round_the_ring():
    windows = torch.tensor([[[1.0, 2, 3, 4]]] * 3)
    found = rotated(windows, torch.tensor([1, -1, 0.5]))[:, 0].tolist()
    assert found == [[4, 1, 2, 3], [2, 3, 4, 1], [2.5, 1.5, 2.5, 3.5]]


def test_each_augmentation_has_its_stated_size():
    def changed(**augment):
        return augmented(torch.full((2000, 10, 8), 2.0), Augment(**augment), torch.Generator().manual_seed(0))

    assert changed(noise=0.1).std().item() == pytest.approx(0.2, rel=0.02)
    assert changed(gain=0.3).log().std().item() == pytest.approx(0.3, rel=0.02)
    assert (changed(channel_dropout=0.25) == 0).all(1).float().mean().item() == pytest.approx(0.25, abs=0.01)
