"""Compares a network's or a loss's training steps on a device with the same steps on the CPU.

The device runs what trials run, which for some networks is their fast form. The CPU runs a network's plain form in
float32, and a loss in float64.
"""

import copy
import warnings
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from emg.config import Config, Loss
from emg.config.catalogue import MODELS
from emg.errors import RunError
from emg.losses.term import Batch, Task
from emg.losses.total import TotalLoss
from emg.models.fast import fast_form
from emg.models.network import Shape
from emg.models.precision import mixed_precision

_STEPS, _WINDOWS, _CLASSES, _USERS, _EMBEDDING = 3, 32, 5, 4, 16
_LR = 1e-3
# The relative errors that rounding can explain. A network's are wide, because rounding moves some activations across
# a ReLU's corner, and because CUDA convolves float32 with 10 bits. A wrong kernel gives an error near 1.
_NETWORK_TOLERANCE = {"float32": 0.1, "bfloat16": 0.35}
_LOSS_TOLERANCE = 1e-3


def compare_network(name: str, device: str, precisions: Iterable[str]) -> str:
    """Raise if the network's outputs or gradients differ too much in any precision. Returns the errors in words."""
    kind, options = MODELS.load(name), Config().model_options(name)
    channels, length = (8, 40) if kind.takes == "signal" else (32, 4)
    shape = Shape(channels, length, _CLASSES, dropout=0)
    torch.manual_seed(0)
    reference, tried = kind(shape, **options), fast_form(kind)(shape, **options).to(device)
    reference.initialise()
    errors: dict[str, list[Tensor]] = {precision: [] for precision in precisions}
    for _ in range(_STEPS):
        # Each channel of each window has its own level, or averaging over time would make all windows alike.
        inputs = torch.randn(_WINDOWS, channels, length) + torch.randn(_WINDOWS, channels, 1)
        gestures = torch.randint(_CLASSES, (_WINDOWS,))
        tried.load_state_dict(reference.state_dict())  # so that the errors of one step do not grow in the next
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using padding='same'")  # PyTorch's remark on the plain forms' speed
            expected = _network_step(reference, inputs, gestures, bfloat16=False)
        for precision, own in errors.items():
            found = _network_step(tried, inputs.to(device), gestures.to(device), precision == "bfloat16")
            own += map(_relative_error, found, expected)
        with torch.no_grad():
            for weight in reference.parameters():
                weight -= _LR * weight.grad
    return ", ".join(_judged(own, precision, _NETWORK_TOLERANCE[precision]) for precision, own in errors.items())


def compare_loss(name: str, device: str) -> str:
    """Raise if the loss's value or gradients differ too much. Losses are always computed in float32."""
    torch.manual_seed(0)
    tried = TotalLoss(Loss(kind=name), Task(_CLASSES, _USERS, 0, _EMBEDDING))
    reference = copy.deepcopy(tried).double()
    tried.to(device)
    errors: list[Tensor] = []
    for step in range(_STEPS):
        outputs = torch.randn(_WINDOWS, _CLASSES + _EMBEDDING)
        labels = torch.stack([torch.randint(count, (_WINDOWS,)) for count in (_CLASSES, _USERS)])
        progress = (step + 1) / _STEPS
        expected = _loss_step(reference, outputs.double(), labels, progress)
        errors += map(_relative_error, _loss_step(tried, outputs.to(device), labels.to(device), progress), expected)
    return _judged(errors, "float32", _LOSS_TOLERANCE)


def _network_step(network: nn.Module, inputs: Tensor, gestures: Tensor, bfloat16: bool) -> list[Tensor]:
    """The logits, and the gradient of all weights."""
    network.zero_grad()
    with mixed_precision(inputs.device.type, bfloat16, network):
        logits, _ = network(inputs)
    functional.cross_entropy(logits.float(), gestures).backward()
    return [logits, _gradient(weight for _, weight in sorted(network.named_parameters()))]


def _loss_step(loss: nn.Module, outputs: Tensor, labels: Tensor, progress: float) -> list[Tensor]:
    """The loss, and the gradient of the network's outputs and of the loss's own weights."""
    loss.zero_grad()
    outputs = outputs.clone().requires_grad_()
    logits, embedding = outputs.split([_CLASSES, _EMBEDDING], 1)
    value = loss(Batch(logits, embedding, labels[0], labels[1], outputs.new_ones(_WINDOWS), progress))
    value.backward()
    return [value, _gradient([outputs, *loss.parameters()])]


def _gradient(tensors: Iterable[Tensor]) -> Tensor:
    return torch.cat([(torch.zeros_like(each) if each.grad is None else each.grad).flatten() for each in tensors])


def _relative_error(found: Tensor, expected: Tensor) -> Tensor:
    expected = expected.detach().double()
    return (found.detach().cpu().double() - expected).norm() / expected.norm()


def _judged(errors: list[Tensor], precision: str, tolerance: float) -> str:
    worst = torch.stack(errors).max().item()
    if not worst <= tolerance:  # NaN fails too
        raise RunError(
            f"in {precision} it differs from the CPU's result by {worst:.2g} of its size, "
            f"and rounding explains at most {tolerance:g}"
        )
    return f"error {worst:.0e} in {precision}"
