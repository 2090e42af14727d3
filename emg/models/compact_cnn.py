"""A small CNN that halves time at each layer, for long windows.

Like the residual network it has no normalisation layer: batch statistics would make the gradient depend on
the number of workers, and a window's own would erase its amplitude, which is what tells rest from effort.
"""

from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class CompactCNN(Network):
    def __init__(self, shape: Shape, *, filters: Count = 32) -> None:
        super().__init__(shape, 2 * filters)
        self.layers = nn.Sequential(
            *(nn.Conv1d(shape.channels, filters, 7, stride=2, padding=3), nn.ReLU()),
            *(nn.Conv1d(filters, 2 * filters, 5, stride=2, padding=2), nn.ReLU()),
            *(nn.Conv1d(2 * filters, 2 * filters, 3, stride=2, padding=1), nn.ReLU()),
        )

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).mean(2)
