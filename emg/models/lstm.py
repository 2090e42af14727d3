"""Stacked LSTMs, over samples or over a sequence of features."""

from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape


class LSTM(Network):
    """A bidirectional LSTM."""

    directions = 2

    def __init__(self, shape: Shape, *, width: Count = 128, layers: Count = 3) -> None:
        super().__init__(shape, width * self.directions)
        self.lstm = nn.LSTM(
            shape.channels,
            width,
            layers,
            batch_first=True,
            dropout=shape.dropout if layers > 1 else 0,
            bidirectional=self.directions == 2,
        )

    def body(self, inputs: Tensor) -> Tensor:
        _, (last, _) = self.lstm(inputs.transpose(1, 2))
        return last[-self.directions :].transpose(0, 1).flatten(1)


class FeatureLSTM(LSTM):
    """An LSTM that runs in one direction."""

    takes = "sequence"
    directions = 1
