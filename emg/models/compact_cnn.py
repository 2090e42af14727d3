"""A small CNN that halves time at each layer, for long windows."""

from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


def normalised_conv(before: int, after: int, kernel: int, stride: int = 1) -> nn.Sequential:
    """Group rather than batch normalisation, so that the number of workers changes no gradient."""
    return nn.Sequential(nn.Conv1d(before, after, kernel, stride, kernel // 2), nn.GroupNorm(1, after))


class CompactCNN(Network):
    def __init__(self, shape: Shape, *, filters: Count = 32) -> None:
        super().__init__(shape, 2 * filters)
        self.layers = nn.Sequential()
        for before, after, kernel in (
            (shape.channels, filters, 7),
            (filters, 2 * filters, 5),
            (2 * filters,) * 2 + (3,),
        ):
            self.layers.extend([normalised_conv(before, after, kernel, stride=2), nn.ReLU()])

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).mean(2)
