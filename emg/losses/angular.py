"""Supervised contrast, and gestures that leave rest in different directions."""

import torch
from torch import Tensor
from torch.nn import functional

from emg.config import NonNegative, Positive
from emg.losses.term import Batch, Task, Term, group_means, mean_where


class Angular(Term):
    role = "embedding"

    def __init__(self, task: Task, *, weight: NonNegative = 1, temperature: Positive = 0.07) -> None:
        super().__init__(task)
        self.weight, self.temperature = weight, temperature

    def forward(self, batch: Batch) -> Tensor:
        means, present = group_means(batch.unit, batch.gestures, self.task.classes)
        return self.weight * (self._contrast(batch, means) + self._crowding(means, present))

    def _contrast(self, batch: Batch, means: Tensor) -> Tensor:
        unit = batch.unit
        others = (unit / self.temperature @ unit.T).fill_diagonal_(-1e9).logsumexp(1)
        # The sum over a window's positives is a product with its gesture's sum: no second square matrix.
        sizes = functional.one_hot(batch.gestures, self.task.classes).sum(0)[batch.gestures]
        partners = means[batch.gestures] * sizes[:, None] - unit
        positives = (unit * partners).sum(1) / (sizes - 1).clamp(min=1) / self.temperature
        return mean_where((others - positives) * batch.weights, sizes > 1)

    def _crowding(self, means: Tensor, present: Tensor) -> Tensor | float:
        """The mean cosine between the directions from rest to each gesture; 0 without rest."""
        rest = self.task.rest
        if rest is None:
            return 0.0
        directions = functional.normalize(means - means[rest], dim=1, eps=1e-6)
        gestures = present & present[rest] & ~self.is_rest(torch.arange(len(means), device=means.device))
        return mean_where(directions @ directions.T, (gestures & gestures[:, None]).triu(1))
