"""What every registered model, loss and signal step must do."""

import numpy as np
import pytest
import torch
from small import last_report, quick

from emg.config import Loss
from emg.config.catalogue import LOSSES, MODELS, STEPS
from emg.decoding.model import load_model
from emg.losses.term import Batch, Task
from emg.losses.total import TotalLoss
from emg.models.network import Network, Shape

STEP_OPTIONS = {
    "butterworth": {"low_hz": 10, "high_hz": 80},
    "notch": {"mains_hz": 50},
    "resample": {"max_rate_hz": 70},
}


@pytest.mark.parametrize("name", MODELS.paths)
def test_a_model_learns_is_saved_and_decides(name, cohort, tmp_path):
    config = quick(
        model=name,
        models={"forest": {"trees": 10}, "lstm": {"width": 16}},
        features__set="RMS",
        window__stride_ms=50,
        norm__kind="running",
        val_every=1,
    )
    report = last_report(config, cohort, final=True)
    counts = np.sum(list(report.result["variants"]["raw"].values()), axis=0)
    assert counts.trace() / counts.sum() > 0.35  # chance is 0.2

    (tmp_path / "model.pt").write_bytes(report.checkpoint)
    probabilities = load_model(tmp_path / "model.pt").decide(cohort.samples(1)).probabilities
    assert probabilities.shape == (27, 5)
    np.testing.assert_allclose(probabilities.sum(1), 1, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in MODELS.paths if issubclass(MODELS.load(name), Network)])
@pytest.mark.parametrize("shape", [Shape(3, 5, 2), Shape(10, 51, 13)])
def test_a_network_takes_any_shape_and_uses_every_weight(name, shape):
    network = MODELS.load(name)(shape)
    inputs = torch.randn(4, shape.channels, shape.length)
    logits, embedding = network(inputs)
    assert (logits.shape, embedding.shape) == ((4, shape.classes), (4, network.embedding_width))
    logits.sum().backward()
    assert all(weight.grad is not None for weight in network.parameters())  # as DDP demands
    network.eval()
    torch.testing.assert_close(network(inputs[:1])[0], network(inputs)[0][:1], atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("name", LOSSES.paths)
@pytest.mark.parametrize("rest", [None, 2])
@pytest.mark.parametrize(
    ("gestures", "users"),
    [([0, 1, 2, 2], [0, 0, 0, 0]), ([1, 1, 1, 1], [0, 1, 0, 2]), ([0, 1, 0, 1], [0, 0, 1, 1]), ([2], [1])],
    ids=["one user", "one gesture", "no rest", "one window"],
)
def test_a_loss_stays_finite(name, rest, gestures, users):
    logits, embedding = (torch.ones(len(users), width, requires_grad=True) for width in (3, 8))
    batch = Batch(logits, embedding, torch.tensor(gestures), torch.tensor(users), torch.ones(len(users)), 1)
    loss = TotalLoss(Loss(kind=name), Task(3, 3, rest, 8))(batch)
    gradients = torch.autograd.grad(loss, [logits, embedding], materialize_grads=True)
    assert loss.isfinite() and all(gradient.abs().max() < 1e4 for gradient in gradients)


@pytest.mark.parametrize("name", STEPS.paths)
def test_a_causal_step_ignores_the_chunking(name):
    step = STEPS.load(name)(200, **STEP_OPTIONS.get(name, {}))
    signal = np.random.default_rng(0).normal(size=(300, 3))
    whole, transform = step.start()(signal), step.start()
    assert step.causal and whole.shape == (100 if name == "resample" else 300, 3)
    assert not np.allclose(whole, signal[: len(whole)])
    np.testing.assert_array_equal(np.concatenate([transform(c) for c in np.split(signal, [0, 1, 7, 7, 200])]), whole)
