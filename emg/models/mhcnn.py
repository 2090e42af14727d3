"""The multi-horizon CNN: parallel dilated convolutions, one more convolution, and the mean over time."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class MHCNN(Network):
    """The reference's network: parallel dilated convolutions, one that merges them, and the mean over time.

    It has 89,189 parameters for 8 channels and 5 classes. Trials train a faster form: see `emg.models.fast`.
    """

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
        self.branches = nn.ModuleList(
            nn.Conv1d(shape.channels, filters, kernel, padding="same", dilation=dilation) for dilation in dilations
        )
        self.merge = nn.Conv1d(filters * len(dilations), width, merge_kernel, padding="same")
        self.dropout = nn.Dropout(shape.dropout)

    def body(self, inputs: Tensor) -> Tensor:
        horizons = [self.dropout(branch(inputs).relu()) for branch in self.branches]  # each (batch, filters, time)
        merged = self.dropout(self.merge(torch.cat(horizons, dim=1)).relu())  # (batch, width, time)
        return merged.mean(dim=2)
