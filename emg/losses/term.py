"""What a loss term is given, and what it must say of itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from emg.data.recording import is_rest


@dataclass(frozen=True)
class Task:
    """What a loss term is built for."""

    classes: int
    users: int
    """The number of people in training: the users, followed by the people of any background recordings."""
    rest: int | None
    """The index of the rest class."""
    embedding_width: int


@dataclass
class Batch:
    """The global batch, whatever the number of workers. Users are numbered from 0."""

    logits: Tensor
    embedding: Tensor
    gestures: Tensor
    users: Tensor
    weights: Tensor
    """Each window's class weight; all 1 unless `loss.balanced` is set."""
    progress: float
    """The share of the trial's budget that is spent."""

    @cached_property
    def losses(self) -> Tensor:
        """Each window's weighted cross-entropy."""
        return functional.cross_entropy(self.logits, self.gestures, reduction="none") * self.weights

    @cached_property
    def unit(self) -> Tensor:
        """The embeddings, scaled to length 1."""
        return functional.normalize(self.embedding, dim=1)


class Term(nn.Module):
    """The base class of loss terms.

    Subclasses take a `Task`, then keyword-only options, and map a `Batch` to a scalar in `forward`. A loss has one
    classification term and any number of embedding terms. An embedding term declares a `weight` option and multiplies
    its own result by it. It is left out when that is 0.
    """

    role: ClassVar[Literal["classification", "embedding"]] = "classification"
    """An embedding term is added to the classification term instead of replacing it."""
    balanced_batches: ClassVar[bool] = False
    """Whether batches are balanced over users and gestures."""
    ramp = 0.0
    """The share of the budget that pruning and early stopping wait for. To fade in over it, multiply by `ramped`."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = task

    def ramped(self, batch: Batch) -> float:
        """How far the term has ramped up, from 0 to 1."""
        return min(1.0, batch.progress / self.ramp) if self.ramp else 1.0

    def is_rest(self, gestures: Tensor) -> Tensor:
        return is_rest(gestures, self.task.rest)


def group_means(values: Tensor, groups: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Each group's mean and whether it has members. Shapes are fixed, so a GPU is never waited for."""
    members = (groups == torch.arange(count, device=groups.device)[:, None]).to(values.dtype)
    sizes = members.sum(1, keepdim=True)
    return (members / sizes.clamp(min=1)) @ values, sizes[:, 0] > 0


def mean_where(values: Tensor, mask: Tensor) -> Tensor:
    """The mean of `values` under `mask`, or 0 if the mask is empty."""
    return values.where(mask, 0).sum() / mask.sum().clamp(min=1)
