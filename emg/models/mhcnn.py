"""The multi-horizon CNN: parallel dilated convolutions, one more convolution, and the mean over time."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from emg.config import Count
from emg.models import winograd
from emg.models.kernels import ReluDropout, convolve
from emg.models.network import Network, Shape

_FEWEST_TILED, _MOST_TILED = 32, 256  # windows: fewer do not repay the transforms, and more leave the cache


class MHCNN(Network):
    """89,189 parameters for 8 channels and 5 classes. Its two forms compute the same function."""

    taps: Tensor
    columns: Tensor
    tiled_taps: Tensor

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

        self.tiles, self.lead = merge_kernel in winograd.SIZES, (merge_kernel - 1) // 2
        if self.tiles:  # its padding is also made of steps that are later set to zero
            times = (torch.arange(winograd.steps_needed(shape.length, merge_kernel)) - self.lead).clamp(0, shape.length)
            self.register_buffer("tiled_taps", times[:, None, None] + offsets - used[0], persistent=False)

    def body(self, inputs: Tensor) -> Tensor:
        weights = torch.stack([branch.get_parameter("weight") for branch in self.branches])
        biases = torch.stack([branch.get_parameter("bias") for branch in self.branches])
        device, factor = inputs.device.type, self.activation.factor
        form = self._channels_last
        if torch.is_autocast_enabled(device):
            inputs = inputs.to(torch.get_autocast_dtype(device))
        elif self.tiles and device == "cpu" and inputs.dtype.itemsize >= 4 and len(inputs) >= _FEWEST_TILED:
            form = self._tiled
        return form(inputs, weights, biases, self.merge.weight * factor) * (factor / self.length)

    def _channels_last(self, inputs: Tensor, weights: Tensor, biases: Tensor, merge_weight: Tensor) -> Tensor:
        """The sum over time, with the branches as one matrix product."""
        padded = functional.pad(inputs.transpose(1, 2), (0, 0, *self.padding))
        patches = padded.index_select(1, self.taps.flatten()).view(len(inputs) * len(self.taps), -1)
        weight = torch.einsum("nfck,nku->nfuc", weights, self.columns).reshape(-1, patches.shape[1])
        hidden = functional.linear(patches, weight, biases.flatten())
        hidden.detach().view(len(inputs), len(self.taps), -1)[:, self.length :] = 0
        hidden = self.activation(hidden).view(len(inputs), len(self.taps), -1)
        return self.activation(convolve(hidden, merge_weight, self.merge.bias, padded=True)).sum(1)

    def _tiled(self, inputs: Tensor, weights: Tensor, biases: Tensor, merge_weight: Tensor) -> Tensor:
        """The sum over time, with fewer multiplications."""
        steps, sums = len(self.tiled_taps), []
        weights, biases = weights.mT.flatten(2).repeat(steps, 1, 1), biases.repeat(steps, 1)[:, :, None]
        merge = winograd.Convolution(merge_weight, self.merge.get_parameter("bias"))
        for part in inputs.tensor_split(-(-len(inputs) // _MOST_TILED)):
            padded = functional.pad(part.permute(2, 1, 0), (0, 0, 0, 0, *self.padding)).contiguous()
            patches = padded.index_select(0, self.tiled_taps.flatten()).view(len(weights), -1, len(part))
            hidden = torch.baddbmm(biases, weights, patches)
            by_step = hidden.detach().view(steps, -1)
            by_step[: self.lead] = by_step[self.lead + self.length :] = 0
            merged = merge(self.activation(hidden).view(steps, -1, len(part)))
            merged.detach()[self.length :] = 0
            sums.append(self.activation(merged).sum(0).T)
        return torch.cat(sums)
