"""A user classifier behind gradient reversal. With `mhcnn`, this is MHCNN_GRL."""

from torch import Tensor, nn
from torch.nn import functional

from emg.config import NonNegative, Share
from emg.losses.term import Batch, Task, Term


class UserAdversary(Term):
    role = "embedding"

    def __init__(self, task: Task, *, weight: NonNegative = 1, ramp: Share = 0.25) -> None:
        super().__init__(task)
        self.weight, self.ramp = weight, ramp
        # Blind to the embedding's length: else the network raises this loss without bound by growing, and collapses.
        width = task.embedding_width
        hidden = (nn.LayerNorm(width, elementwise_affine=False), nn.Linear(width, width), nn.GELU())
        self.classifier = nn.Sequential(*hidden, nn.Linear(width, task.users))

    def forward(self, batch: Batch) -> Tensor:
        fixed = batch.embedding.detach()
        reversed_ = fixed - self.ramped(batch) * (batch.embedding - fixed)  # the same value, the gradient turned
        losses = functional.cross_entropy(self.classifier(reversed_), batch.users, reduction="none")
        return self.weight * (losses * batch.weights).mean()
