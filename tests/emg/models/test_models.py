import pytest
import torch
from torch.nn import functional
from torch.utils.flop_counter import FlopCounterMode

from emg.config import Config
from emg.decoding.pipeline import new_member
from emg.models.cnn import CNN, FeatureCNN
from emg.models.fast import fast_form, winograd
from emg.models.fast.kernels import ReluDropout
from emg.models.mhcnn import MHCNN
from emg.models.network import Shape
from emg.models.tcn import TCN
from emg.signal.preprocessor import Preprocessor

pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")


def gradients(network, outputs):
    weights = [w for name, w in network.named_parameters() if not name.startswith(("head", "classifier"))]
    return torch.autograd.grad(outputs.square().mean(), weights)


def test_trials_get_the_fast_form_under_either_name_but_never_for_a_subclass():
    class Silent(MHCNN):
        def body(self, inputs):
            return super().body(inputs) * 0

    for name in ("mhcnn", "emg.models.mhcnn:MHCNN"):
        member = new_member(name, Config(model=name), Preprocessor(200, 8, 40, 2, 128), 5)
        assert type(member) is fast_form(MHCNN) is not MHCNN
    assert fast_form(Silent) is Silent


def test_mhcnn_has_the_published_size():
    assert sum(weight.numel() for weight in MHCNN(Shape(8, 40, 5)).parameters()) == 89_189


@pytest.mark.parametrize(("batch", "length"), [(16, 40), (32, 40), (257, 13), (33, 4)])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(CNN, {}), (FeatureCNN, {}), (MHCNN, {}), (MHCNN, {"kernel": 1, "dilations": (1,), "width": 1})]
    + [(MHCNN, {"kernel": 5, "dilations": (1, 3), "merge_kernel": size}) for size in (1, 2, 3, 5, 6, 7)],
)
def test_the_fast_form_equals_the_plain_network(kind, options, batch, length):
    torch.manual_seed(0)
    shape, inputs = Shape(8, length, 5, dropout=0), torch.randn(batch, 8, length)
    plain, network = kind(shape, **options), fast_form(kind)(shape, **options)
    assert type(network).body is not kind.body
    network.load_state_dict(plain.state_dict())
    fast, slow = network.body(inputs), plain.body(inputs)
    torch.testing.assert_close(fast, slow)
    torch.testing.assert_close(gradients(network, fast), gradients(plain, slow))
    with torch.autocast("cpu", torch.bfloat16):
        torch.testing.assert_close(network.body(inputs).float(), slow, atol=0.01, rtol=0.02)


@pytest.mark.parametrize("size", winograd.SIZES)
def test_the_tiled_convolution_and_its_gradients_are_exact_but_for_rounding(size):
    torch.manual_seed(0)
    shapes = ((winograd.steps_needed(11, size), 3, 2), (4, 3, size), (4,))
    inputs, weight, bias = given = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]
    tiled = winograd.Convolution(weight, bias)(inputs)
    direct = functional.conv1d(inputs.permute(2, 1, 0), weight, bias).permute(2, 1, 0)
    found, right = ((each, *torch.autograd.grad(each.sin().sum(), given)) for each in (tiled, direct))
    torch.testing.assert_close(found, right, atol=1e-11, rtol=0)


@pytest.mark.parametrize(("batch", "bfloat16", "tiled"), [(128, False, True), (128, True, False), (1, False, False)])
def test_mhcnn_is_tiled_by_default_but_not_in_bfloat16_or_when_streaming(batch, bfloat16, tiled):
    with FlopCounterMode(display=False) as counter, torch.autocast("cpu", torch.bfloat16, bfloat16), torch.no_grad():
        fast_form(MHCNN)(Shape(8, 40, 5)).body(torch.randn(batch, 8, 40))
    assert (counter.get_total_flops() / batch < 2 * 40 * 96 * 4 * 128) == tiled  # the direct merge convolution alone


def test_pooled_dropout_drops_its_share_anew_each_time_and_passes_no_gradient_there():
    torch.manual_seed(0)
    dropout, inputs = ReluDropout(0.3), torch.ones(64, 40, 96, requires_grad=True)
    first, second = dropout(inputs * 1), dropout(inputs * 1)
    first.sum().backward()
    assert (first * dropout.factor).mean().item() == pytest.approx(1, abs=0.01)
    assert (first * second).mean().item() == pytest.approx(0.7**2, abs=0.01)
    torch.testing.assert_close(inputs.grad, first.detach())
    assert dropout.eval()(inputs * 1).all() and dropout.factor == 1


@pytest.mark.parametrize(("kind", "batch"), [(MHCNN, 31), (MHCNN, 64), (CNN, 64)])
def test_dropout_keeps_the_expected_activation(kind, batch):
    torch.manual_seed(0)
    network, inputs = fast_form(kind)(Shape(8, 40, 5, dropout=0.4)), torch.ones(batch, 8, 40)
    for weight in network.parameters():
        weight.data.abs_()  # ReLU is then linear, so the expectation is exact
    assert network.body(inputs).mean().item() == pytest.approx(network.eval().body(inputs).mean().item(), rel=0.01)


def test_the_tcn_sees_255_samples_and_none_ahead():
    torch.manual_seed(0)
    inputs = torch.randn(4, 8, 400, requires_grad=True)
    TCN(Shape(8, 400, 5)).sequence(inputs)[:, :, 350].sum().backward()
    assert inputs.grad.abs().sum((0, 1)).nonzero().flatten().tolist() == list(range(351 - 255, 351))
