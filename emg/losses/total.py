"""A config's loss: the sum of its classification term and its embedding terms, which weight themselves."""

from typing import Any

from torch import Tensor, nn

from emg.config import Loss
from emg.config.catalogue import LOSSES
from emg.losses.classification import Active, CrossEntropy, Rest
from emg.losses.term import Batch, Task, Term


def active_terms(loss: Loss) -> dict[str, dict[str, Any]]:
    """The terms that act, with all their options. An embedding `kind` stands for `base` plus that term."""
    given = loss.model_extra or {}
    first = loss.kind if LOSSES.load(loss.kind).role == "classification" else "base"
    terms = {}
    for name in dict.fromkeys([first, loss.kind, *(given if loss.terms is None else loss.terms)]):
        options = dict(LOSSES.schema(name)(**(given.get(name) or {})))
        if name == first or (LOSSES.load(name).role == "embedding" and options.get("weight", 1) > 0):
            terms[name] = options
    return terms


class TotalLoss(nn.Module):
    def __init__(self, loss: Loss, task: Task) -> None:
        super().__init__()
        terms: list[Term] = [LOSSES.load(name)(task, **options) for name, options in active_terms(loss).items()]
        self.terms = nn.ModuleList(terms)
        self.ramp = max(term.ramp for term in terms)
        self.balanced_batches = any(term.balanced_batches for term in terms)
        self.is_window_mean = all(type(term) in (CrossEntropy, Rest, Active) for term in terms)  # no subclass of them
        """Whether the loss is a mean of one value per window, so that each worker can work out its shard alone."""

    def forward(self, batch: Batch) -> Tensor:
        first, *others = (term(batch) for term in self.terms)
        return sum(others, first)
