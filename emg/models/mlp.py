"""A multilayer perceptron over a window's features."""

from itertools import pairwise
from typing import Annotated

from pydantic import Field
from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class MLP(Network):
    takes = "features"

    def __init__(
        self, shape: Shape, *, widths: Annotated[tuple[Count, ...], Field(min_length=1)] = (256, 256, 128)
    ) -> None:
        super().__init__(shape, widths[-1])
        self.layers = nn.Sequential(nn.Flatten())
        for before, after in pairwise((shape.channels * shape.length, *widths)):
            self.layers.extend([nn.Linear(before, after), nn.ReLU(), nn.Dropout(shape.dropout)])

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)
