import math

import pytest
import torch

from emg.models.fast import fast_form
from emg.models.fast.kernels import PooledDropout
from emg.models.network import Shape
from emg.models.power_mlp import PowerMLP


def test_the_statistics_of_a_steady_tone_and_of_a_burst():
    tone = torch.cos(2 * math.pi * 7 * torch.arange(80) / 80)  # in the lowest of four bands
    burst = torch.cat([torch.zeros(70), torch.tensor([1.0, -1] * 5)])  # in the highest
    window = torch.stack([2 * tone + 5, -tone, burst])[None]
    mean, power, bands, correlations, unsteadiness, peakedness, _ = (
        PowerMLP(Shape(3, 80, 2)).statistics(window)[0].split([3, 3, 12, 3, 3, 3, 3])
    )
    assert mean.sinh().tolist() == pytest.approx([5, 0, 0], abs=1e-4)
    assert (2 * power).exp().tolist() == pytest.approx([2, 0.5, 1 / 8], rel=1e-4)
    assert bands.view(3, 4).argmax(1).tolist() == [0, 0, 3]
    assert correlations[0] / 2 == pytest.approx(-1, abs=1e-4)
    assert unsteadiness[2] > unsteadiness[0] + 2
    assert (3 * ((peakedness / 2).exp() - 0.05)).tolist() == pytest.approx([1.5, 1.5, 8], rel=1e-3)


@pytest.mark.parametrize(("channels", "length", "parts"), [(8, 40, 8), (3, 45, 7), (1, 4, 8), (5, 201, 1), (2, 400, 8)])
def test_the_fast_form_computes_the_same_from_the_same_weights(channels, length, parts):
    torch.manual_seed(0)
    plain, fast = (kind(Shape(channels, length, 5), parts=parts).eval() for kind in (PowerMLP, fast_form(PowerMLP)))
    fast.load_state_dict(plain.state_dict())
    windows = torch.randn(64, channels, length) * (3 * torch.randn(64, channels, 1)).exp()
    windows[0], windows[1] = 0, torch.randn(channels, length) + 20
    assert type(fast) is not PowerMLP
    torch.testing.assert_close(fast.statistics(windows), plain.statistics(windows), atol=1e-4, rtol=1e-4)
    for inputs in (windows, fast.precomputed(windows)):
        torch.testing.assert_close(fast(inputs), plain(windows), atol=1e-4, rtol=1e-4)


def test_its_dropout_drops_its_share_anew_each_time_and_keeps_the_mean():
    torch.manual_seed(0)
    dropout, ones = PooledDropout(0.3), torch.ones(512, 128)
    first, second = dropout(ones), dropout(ones)
    assert (first == 0).float().mean().item() == pytest.approx(0.3, abs=0.01)
    assert [first.mean().item(), (first * second).mean().item()] == pytest.approx([1, 1], abs=0.02)
    assert dropout.eval()(ones).equal(ones)
