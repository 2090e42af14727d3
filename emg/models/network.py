"""What every network shares: its arguments, its last layers and its initialisation."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from torch import Tensor, nn

EMBEDDING = 128
Takes = Literal["signal", "features", "sequence"]


@dataclass(frozen=True)
class Shape:
    """The sizes that a model is built for.

    Its input is (batch, channels, length): samples over time, or features over sub-windows.
    """

    channels: int
    length: int
    classes: int
    dropout: float = 0.2


class Network(nn.Module):
    """The base class of networks. Subclasses take a `Shape`, then keyword-only options, and define `body`.

    `width` is the size of the body's output. With `head=False` that output is itself the embedding.
    """

    is_network: ClassVar[bool] = True
    takes: ClassVar[Takes] = "signal"
    gains_from_bfloat16: ClassVar[bool] = True
    """False if the network is so small that the casts cost more than they save. `auto` then trains it in float32."""

    shares_batches: ClassVar[bool] = False
    """Whether `precomputed` is small, and follows from the options alone, so that trials can share its results."""

    chunk_values: ClassVar[int] = 256 * 8 * 40
    """How many input values are scored at a time, so that the activations stay in the processor's cache."""

    def __init__(self, shape: Shape, width: int, head: bool = True) -> None:
        super().__init__()
        self.embedding_width = EMBEDDING if head else width
        self.head: nn.Module = nn.Identity()
        if head:
            hidden = (nn.Linear(width, EMBEDDING), nn.GELU(), nn.Dropout(shape.dropout))
            self.head = nn.Sequential(*hidden, nn.Linear(EMBEDDING, EMBEDDING))
        self.classifier = nn.Linear(self.embedding_width, shape.classes)

    def body(self, inputs: Tensor) -> Tensor:
        """The network's own layers, from (batch, channels, length) to (batch, width)."""
        raise NotImplementedError

    def precomputed(self, inputs: Tensor) -> Tensor:
        """What training hands to `body` in place of `inputs`.

        A network that begins with work that has no weights can do that work here, where it gets many batches at once.
        Its `body` must then take either form.
        """
        return inputs

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The logits and the embedding."""
        embedding = self.head(self.body(inputs))
        return self.classifier(embedding), embedding

    def initialise(self) -> None:
        for layer in self.modules():
            if isinstance(layer, nn.Linear | nn.Conv1d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
                if layer.bias is not None:
                    nn.init.zeros_(layer.bias)
