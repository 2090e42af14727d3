"""Single-scale CNNs, over samples or over a sequence of features."""

from itertools import pairwise

from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class ConvolutionStack(Network):
    """Convolutions with ReLU and dropout, and the mean over time. Trials train its form in `emg.models.fast`."""

    def __init__(self, shape: Shape, filters: tuple[int, ...], kernels: tuple[int, ...]) -> None:
        super().__init__(shape, filters[-1])
        sizes = zip(pairwise((shape.channels, *filters)), kernels, strict=True)
        self.layers = nn.ModuleList(
            nn.Conv1d(before, after, kernel, padding="same") for (before, after), kernel in sizes
        )
        self.dropout = nn.Dropout(shape.dropout)

    def body(self, inputs: Tensor) -> Tensor:
        hidden = inputs
        for layer in self.layers:
            hidden = self.dropout(layer(hidden).relu())
        return hidden.mean(dim=2)


class CNN(ConvolutionStack):
    """Three convolutions."""

    def __init__(
        self,
        shape: Shape,
        *,
        filters: tuple[Count, Count, Count] = (32, 128, 128),
        kernels: tuple[Count, Count, Count] = (4, 3, 3),
    ) -> None:
        super().__init__(shape, filters, kernels)


class FeatureCNN(ConvolutionStack):
    """Two convolutions."""

    takes = "sequence"

    def __init__(self, shape: Shape, *, filters: tuple[Count, Count] = (64, 128), kernel: Count = 3) -> None:
        super().__init__(shape, filters, (kernel, kernel))
