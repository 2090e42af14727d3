import numpy as np
import pytest
import torch
from small import quick

from emg.data.splits import folds_of
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.network import Shape
from emg.models.power_lda import PowerLDA
from emg.models.power_mlp import PowerMLP
from emg.runtime.power_statistics import power_statistics
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData


@pytest.mark.parametrize("known", [(0, 2), (0, 1, 3)])
def test_it_is_scikit_learns_lda_on_the_statistics_of_power_mlp(known):
    rng, shape = np.random.default_rng(0), Shape(8, 40, 4)
    gestures = rng.choice(known, 1000)  # several chunks
    windows = (rng.normal(size=(1000, 8, 40)) * (1 + 0.05 * gestures[:, None, None])).astype(np.float32)
    model = PowerLDA(shape)
    model.fit(windows, gestures, 0)
    expected = np.zeros((1000, 4))
    expected[:, known] = model.estimator.predict_proba(PowerMLP(shape).statistics(torch.from_numpy(windows)).numpy())
    np.testing.assert_allclose(model.probabilities(windows), expected, atol=1e-3)


def test_training_holds_only_a_chunk_of_windows_at_a_time(cohort):
    config = quick(model="power_lda")
    training = FoldData(cohort, config, folds_of(cohort, config.split)[0], 0, DistributedContext()).training
    model, sizes = PowerLDA(Shape(8, 40, 5)), []
    inputs, gestures = training.examples(config, 0, lambda chunk: sizes.append(len(chunk)) or model.precomputed(chunk))
    assert max(sizes) < 1000 < len(gestures) == len(training.windows)
    windows = training.inputs(*training.windows.sample(len(gestures))).swapaxes(1, 2)
    np.testing.assert_allclose(inputs, model.precomputed(windows), atol=1e-4)


@pytest.mark.parametrize(("channels", "length", "parts"), [(8, 40, 8), (1, 5, 8), (3, 101, 3)])
def test_a_streams_few_windows_get_in_numpy_what_the_network_gives(channels, length, parts):
    network = FastPowerMLP(Shape(channels, length, 4), parts=parts).eval()
    windows = np.random.default_rng(0).normal(1, 3, (3, length, channels)).astype(np.float32).swapaxes(1, 2)
    windows[0, 0] = 0
    expected = PowerMLP.statistics(network, torch.from_numpy(windows))
    np.testing.assert_allclose(power_statistics(windows, network.parts), expected, atol=1e-4)
    np.testing.assert_allclose(
        network.logits_of_few(windows), network(torch.from_numpy(windows))[0].detach(), atol=1e-4
    )
