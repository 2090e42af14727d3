"""A one-dimensional residual network."""

from torch import Tensor, nn

from emg.config import Count
from emg.models.compact_cnn import normalised_conv
from emg.models.network import Network, Shape


class _Block(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.path = nn.Sequential(normalised_conv(before, after, 3, 2), nn.ReLU(), normalised_conv(after, after, 3))
        self.shortcut = nn.Conv1d(before, after, 1, 2)

    def forward(self, inputs: Tensor) -> Tensor:
        return (self.path(inputs) + self.shortcut(inputs)).relu()


class ResNet(Network):
    def __init__(self, shape: Shape, *, filters: Count = 32, blocks: Count = 3) -> None:
        super().__init__(shape, 2 * filters)
        self.layers = nn.Sequential(normalised_conv(shape.channels, filters, 7, 2), nn.ReLU())
        self.layers.extend(_Block(2 * filters if index else filters, 2 * filters) for index in range(blocks))

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).mean(2)
