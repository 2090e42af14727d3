"""The multi-horizon CNN: parallel dilated convolutions, one more convolution, and the mean over time."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from emg.config import Count
from emg.models.kernels import ReluDropout, convolve
from emg.models.network import Network, Shape


class MHCNN(Network):
    """89,189 parameters for 8 channels and 5 classes. The branches run as one matrix product."""

    taps: Tensor
    columns: Tensor

    def __init__(
        self,
        shape: Shape,
        *,
        filters: Count = 32,
        kernel: Count = 8,
        dilations: Annotated[tuple[Count, ...], Field(min_length=1)] = (1, 2, 4),
        width: Count = 128,
        merge_kernel: Count = 4,
    ) -> None:
        super().__init__(shape, width)
        self.branches = nn.ModuleList(nn.Conv1d(shape.channels, filters, kernel, dilation=d) for d in dilations)
        self.merge = nn.Conv1d(filters * len(dilations), width, merge_kernel)
        self.activation = ReluDropout(shape.dropout)

        offsets = torch.stack([d * torch.arange(kernel) - d * (kernel - 1) // 2 for d in dilations])
        used, columns = offsets.unique(return_inverse=True)
        # One more step, later set to zero, pads for an even `merge_kernel` without copying the activations.
        self.length, steps = shape.length, shape.length + (merge_kernel + 1) % 2
        self.padding = (-int(used[0]), int(used[-1]) + 1)
        taps = torch.arange(steps)[:, None] + used - used[0]
        self.register_buffer("taps", taps, persistent=False)
        self.register_buffer("columns", functional.one_hot(columns).float(), persistent=False)

    def body(self, inputs: Tensor) -> Tensor:
        device = inputs.device.type
        if torch.is_autocast_enabled(device):
            inputs = inputs.to(torch.get_autocast_dtype(device))
        padded = functional.pad(inputs.transpose(1, 2), (0, 0, *self.padding))
        patches = padded.index_select(1, self.taps.flatten()).view(len(inputs) * len(self.taps), -1)

        weights = torch.stack([branch.get_parameter("weight") for branch in self.branches])
        weight = torch.einsum("nfck,nku->nfuc", weights, self.columns).reshape(-1, patches.shape[1])
        bias = torch.cat([branch.get_parameter("bias") for branch in self.branches])
        hidden = functional.linear(patches, weight, bias)
        hidden.detach().view(len(inputs), len(self.taps), -1)[:, self.length :] = 0
        hidden = self.activation(hidden).view(len(inputs), len(self.taps), -1)

        factor = self.activation.factor
        merged = convolve(hidden, self.merge.weight * factor, self.merge.bias, padded=True)
        return self.activation(merged).sum(1) * (factor / self.length)
