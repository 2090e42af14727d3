"""Single-scale CNNs, over samples or over a sequence of features."""

from itertools import pairwise

from torch import Tensor, nn

from emg.config import Count
from emg.models.kernels import ReluDropout, convolve
from emg.models.network import Network, Shape


class _Stack(Network):
    def __init__(self, shape: Shape, filters: tuple[int, ...], kernels: tuple[int, ...]) -> None:
        super().__init__(shape, filters[-1])
        sizes = zip(pairwise((shape.channels, *filters)), kernels, strict=True)
        self.layers = nn.ModuleList(nn.Conv1d(before, after, kernel) for (before, after), kernel in sizes)
        self.activation = ReluDropout(shape.dropout)

    def body(self, inputs: Tensor) -> Tensor:
        hidden, factor = inputs.transpose(1, 2), 1.0
        for layer in self.layers:
            weight, bias = layer.get_parameter("weight"), layer.get_parameter("bias")
            hidden, factor = self.activation(convolve(hidden, weight * factor, bias)), self.activation.factor
        return hidden.mean(1) * factor


class CNN(_Stack):
    def __init__(
        self,
        shape: Shape,
        *,
        filters: tuple[Count, Count, Count] = (32, 128, 128),
        kernels: tuple[Count, Count, Count] = (4, 3, 3),
    ) -> None:
        super().__init__(shape, filters, kernels)


class FeatureCNN(_Stack):
    takes = "sequence"

    def __init__(self, shape: Shape, *, filters: tuple[Count, Count] = (64, 128), kernel: Count = 3) -> None:
        super().__init__(shape, filters, (kernel, kernel))
