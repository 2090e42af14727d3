"""Quicker forms of convolution, ReLU and dropout. Activations are (batch, time, channels) here."""

from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn import functional

from emg.devices import to_device

_MASK_OFFSETS = 1 << 18


def convolve(inputs: Tensor, weight: Tensor, bias: Tensor | None, padded: bool = False) -> Tensor:
    """A Conv1d with `same` padding, through the channels-last kernels that only Conv2d reaches.

    An even kernel needs one more step of zeros after than before; `padded` says that `inputs` already ends in it.
    """
    size = weight.shape[2]
    if size % 2 == 0 and not padded:
        inputs = functional.pad(inputs, (0, 0, 0, 1))
    planes = inputs.unsqueeze(1).permute(0, 3, 1, 2)
    outputs = functional.conv2d(planes, weight.unsqueeze(2), bias, padding=(0, (size - 1) // 2))
    return outputs.permute(0, 2, 3, 1).squeeze(1)


class ReluDropout(nn.Module):
    """ReLU and dropout in place, less the factor 1 / (1 − rate), which the caller applies where it is cheap.

    Drawing a mask costs more than the convolution before it, so masks are slices of a ready pool. The mask
    needs no backward pass of its own: ReLU already passes no gradient where its output is 0.
    """

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    @property
    def factor(self) -> float:
        return 1 / (1 - self.rate) if self.training else 1.0

    def forward(self, inputs: Tensor) -> Tensor:
        if self.training and self.rate:
            inputs.detach().mul_(_mask(inputs, self.rate, 1.0))
        # In place on a view, autograd would copy the whole gradient.
        return inputs.relu_() if inputs._base is None else inputs.relu()


class PooledDropout(nn.Module):
    """Dropout whose masks are slices of a ready pool."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs * _mask(inputs, self.rate, 1 / (1 - self.rate)) if self.training and self.rate else inputs


def _mask(like: Tensor, rate: float, kept: float) -> Tensor:
    """A random mask that is 0 at `rate`, and `kept` elsewhere. Its offset is drawn on the CPU, so nothing waits."""
    size = like.numel()
    offset = int(torch.randint(_MASK_OFFSETS, ()))
    return _mask_pool(rate, kept, size + _MASK_OFFSETS, like.dtype, like.device)[offset : offset + size].view_as(like)


@lru_cache(maxsize=8)
def _mask_pool(rate: float, kept: float, size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    draws = torch.rand(size, generator=torch.Generator().manual_seed(0))
    return to_device((draws >= rate).to(dtype) * kept, device)
