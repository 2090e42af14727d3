"""The batches that the device prepares, against the windows that validation and classic models get from NumPy."""

import numpy as np
import pytest
import torch
from batching import epoch
from intake import with_background
from small import data_set, quick

from emg.config import Augment
from emg.data.recording import Span
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.runtime.placement import placements
from emg.runtime.windows import normalised, reordered
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import preprocessor_for
from emg.training.augment import Augmenter
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.frames import Frames

FEATURES = {"model": "cnn_hcf", "features__set": "MAX"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    turned = simulate(tmp_path_factory.mktemp("turned"), users=8, reps=2, seconds=1, turned=0.5)
    return with_background(turned, tmp_path_factory.mktemp("background"), people=6)


def training_set(data, config):
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training


@pytest.mark.parametrize(
    "values", [{}, {"align__enabled": True}, FEATURES, FEATURES | {"align__enabled": True}], ids=str
)
def test_batches_hold_the_chosen_windows_normalised_and_aligned(data, values):
    config = quick(norm__kind="running", background_share=0.25, augment__jitter_ms=20, **values)
    training = training_set(data, config)
    (choice, *_) = training._choices(config, False, np.random.default_rng(3), 16)
    assert choice.placements[:, :48].any() == config.align.enabled
    for step, (inputs, gestures, users) in zip(
        range(len(choice.starts)), epoch(training, config, False, 3), strict=False
    ):
        for part, places in ((training, slice(48)), (training.background, slice(48, 64))):
            starts, sessions, placed, *labels = (field[step, places] for field in choice)
            windows = normalised(part.input_cache.windows(starts), part.shift[sessions], part.gain[sessions])
            expected = reordered(windows, placed, part.input_cache.preprocessor)
            np.testing.assert_allclose(inputs[places], expected, atol=1e-6)
            np.testing.assert_array_equal([gestures[places], users[places]], labels)


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_a_share_of_the_background_gets_a_random_placement(data, share):
    config = quick(align__enabled=True, align__turned_background=share)
    choice = training_set(data, config)._background_choice(config, np.random.default_rng(0), (10_000,))
    assert (choice.placements > 0).mean() == pytest.approx(share * 15 / 16, abs=0.02)


def test_each_worker_prepares_only_its_share_of_the_same_batches(data):
    augment = {"gain": 0.3, "rotation": 1.5, "channel_dropout": 0.2, "jitter_ms": 20}
    config = quick(batch_size=61, epoch_windows=40_000, background_share=0.4, align__enabled=True, augment=augment)
    training = training_set(data, config)

    def inputs(*rank_and_size):
        batches = training.batches(config, False, 0, DistributedContext("cpu", *rank_and_size))
        return torch.cat([each.inputs for each in batches])

    shares = [inputs(rank, 3) for rank in range(3)]
    assert [share.shape[1] for share in shares] == [20, 20, 21]
    torch.testing.assert_close(torch.cat(shares, 1), inputs(0, 1))


def test_a_window_is_scaled_then_aligned_then_turned_then_given_its_gain():
    torch.manual_seed(0)
    windows, scales, gain = torch.randn(1, 1, 8, 5), torch.rand(1, 1, 8), torch.rand(1, 1, 8, 1)
    order = torch.from_numpy(placements(8)[11])
    augmenter = Augmenter(Augment(), 8, 5, torch.default_generator, DistributedContext())
    found = augmenter.apply(windows, {"rotation": torch.tensor([[-1.25]]), "gain": gain}, 1, scales, order[None, None])
    aligned = (windows * scales[..., None])[:, :, order]
    torch.testing.assert_close(found, gain * (0.75 * aligned.roll(-1, 2) + 0.25 * aligned.roll(-2, 2)))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint16", "int32", "float32", "float64"])
def test_windows_are_gathered_from_every_stored_type(tmp_path, dtype):
    signal = np.random.default_rng(0).integers(100, size=(100, 3)).astype(dtype)
    stored = data_set(tmp_path, [("u", signal, [Span(0, 100, "a", 0, (0, 100))])])
    frames = Frames(InputCache(stored, preprocessor_for(quick(), stored)), "cpu")
    np.testing.assert_array_equal(frames.windows(torch.tensor([60, 1])).float(), [signal[60:], signal[1:41]])
