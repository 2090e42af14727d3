"""A cross-user triplet loss: my gesture should be nearer to yours than to my other gestures."""

import torch
from torch import Tensor

from emg.config import NonNegative, Share
from emg.losses.term import Batch, Task, Term, mean_where

_FIRST_WEIGHT = 0.01


class Triplet(Term):
    """A batch-hard hinge on cosine distance, over the windows that have a positive and a negative."""

    role = "embedding"
    balanced_batches = True

    def __init__(
        self, task: Task, *, weight: NonNegative = 0.33, margin: NonNegative = 0.5, ramp: Share = 0.25
    ) -> None:
        super().__init__(task)
        self.weight, self.margin, self.ramp = weight, margin, ramp

    def forward(self, batch: Batch) -> Tensor:
        unit = batch.unit
        with torch.no_grad():  # only the chosen pairs need a gradient
            cosines = unit @ unit.T
            gesture, user = batch.gestures == batch.gestures[:, None], batch.users == batch.users[:, None]
            furthest, positive = cosines.where(gesture & ~user, 2).min(1)
            nearest, negative = cosines.where(user & ~gesture, -2).max(1)
        hinge = ((unit * (unit[negative] - unit[positive])).sum(1) + self.margin).relu()
        first = min(_FIRST_WEIGHT, self.weight)
        weight = first + (self.weight - first) * self.ramped(batch)
        return weight * mean_where(hinge * batch.weights, (furthest < 2) & (nearest > -2))
