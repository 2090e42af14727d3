"""A one-dimensional residual network."""

from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class _Block(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        first, second = nn.Conv1d(before, after, 3, stride=2, padding=1), nn.Conv1d(after, after, 3, padding=1)
        self.path = nn.Sequential(first, nn.ReLU(), second)
        self.shortcut = nn.Conv1d(before, after, 1, stride=2)

    def forward(self, inputs: Tensor) -> Tensor:
        return (self.path(inputs) + self.shortcut(inputs)).relu() * 0.5**0.5  # keeps the variance


class ResNet(Network):
    def __init__(self, shape: Shape, *, filters: Count = 32, blocks: Count = 3) -> None:
        super().__init__(shape, 2 * filters)
        self.layers = nn.Sequential(nn.Conv1d(shape.channels, filters, 7, stride=2, padding=3), nn.ReLU())
        self.layers.extend(_Block(2 * filters if index else filters, 2 * filters) for index in range(blocks))

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).mean(2)
