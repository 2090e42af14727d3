import pytest
import torch
from torch.nn import functional

from emg.models.cnn import CNN
from emg.models.kernels import ReluDropout
from emg.models.mhcnn import MHCNN
from emg.models.network import Shape
from emg.models.tcn import TCN

pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")


def plain(layer, inputs):
    return functional.conv1d(inputs, layer.weight, layer.bias, padding="same", dilation=layer.dilation).relu()


def plain_body(network, inputs):
    if isinstance(network, MHCNN):
        return plain(network.merge, torch.cat([plain(branch, inputs) for branch in network.branches], 1)).mean(2)
    for layer in network.layers:
        inputs = plain(layer, inputs)
    return inputs.mean(2)


def test_mhcnn_has_the_published_size():
    assert sum(weight.numel() for weight in MHCNN(Shape(8, 40, 5)).parameters()) == 89_189


@pytest.mark.parametrize(
    ("kind", "options"), [(MHCNN, {}), (MHCNN, {"kernel": 5, "dilations": (1, 3), "merge_kernel": 3}), (CNN, {})]
)
def test_the_fast_form_equals_plain_modules(kind, options):
    torch.manual_seed(0)
    network, inputs = kind(Shape(8, 40, 5, dropout=0), **options), torch.randn(16, 8, 40)
    weights = [w for name, w in network.named_parameters() if not name.startswith(("head", "classifier"))]
    fast, slow = network.body(inputs), plain_body(network, inputs)
    torch.testing.assert_close(fast, slow)
    gradients = (torch.autograd.grad(each.square().mean(), weights) for each in (fast, slow))
    torch.testing.assert_close(*gradients)
    with torch.autocast("cpu", torch.bfloat16):
        torch.testing.assert_close(network.body(inputs).float(), slow, atol=0.01, rtol=0.02)


def test_pooled_dropout_drops_its_share_anew_each_time_and_passes_no_gradient_there():
    torch.manual_seed(0)
    dropout, inputs = ReluDropout(0.3), torch.ones(64, 40, 96, requires_grad=True)
    first, second = dropout(inputs * 1), dropout(inputs * 1)
    first.sum().backward()
    assert (first * dropout.factor).mean().item() == pytest.approx(1, abs=0.01)
    assert (first * second).mean().item() == pytest.approx(0.7**2, abs=0.01)
    torch.testing.assert_close(inputs.grad, first.detach())
    assert dropout.eval()(inputs * 1).all() and dropout.factor == 1


@pytest.mark.parametrize("kind", [MHCNN, CNN])
def test_dropout_keeps_the_expected_activation(kind):
    torch.manual_seed(0)
    network, inputs = kind(Shape(8, 40, 5, dropout=0.4)), torch.ones(64, 8, 40)
    for weight in network.parameters():
        weight.data.abs_()  # ReLU is then linear, so the expectation is exact
    assert network.body(inputs).mean().item() == pytest.approx(network.eval().body(inputs).mean().item(), rel=0.01)


def test_the_tcn_sees_255_samples_and_none_ahead():
    torch.manual_seed(0)
    inputs = torch.randn(4, 8, 400, requires_grad=True)
    TCN(Shape(8, 400, 5)).sequence(inputs)[:, :, 350].sum().backward()
    assert inputs.grad.abs().sum((0, 1)).nonzero().flatten().tolist() == list(range(351 - 255, 351))
