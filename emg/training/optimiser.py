"""PyTorch's fused AdamW, through its functional form.

Its `Optimizer` class imports the compiler, which takes seconds, and its checks slow a small network's step by a fifth:
see `benchmarks/optimiser.py`.
"""

from collections.abc import Iterable
from typing import TypedDict

import torch
from torch import Tensor
from torch.optim.adamw import adamw


class OptimiserState(TypedDict):
    state: dict[int, dict[str, Tensor]]
    """The step count and both moments per parameter."""


class AdamW:
    """The AdamW optimiser. Its steps, and the `state` of its `state_dict`, are those of `torch.optim.AdamW`."""

    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        self.parameters, self.weight_decay = list(parameters), weight_decay
        self._state = {
            index: {"step": torch.zeros((), device=p.device)}
            | {name: torch.zeros_like(p) for name in ("exp_avg", "exp_avg_sq")}
            for index, p in enumerate(self.parameters)
        }

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    def step(self, lr: float) -> None:
        gradients = {index: p.grad for index, p in enumerate(self.parameters) if p.grad is not None}
        means, squares, steps = ([self._state[i][key] for i in gradients] for key in ("exp_avg", "exp_avg_sq", "step"))
        adamw(
            [self.parameters[index].detach() for index in gradients],
            list(gradients.values()),
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=lr,
            weight_decay=self.weight_decay,
            eps=1e-8,
            maximize=False,
        )

    def state_dict(self) -> OptimiserState:
        return {"state": self._state}

    def load_state_dict(self, stored: OptimiserState) -> None:
        for index, values in stored["state"].items():
            for key, value in values.items():
                self._state[index][key].copy_(value)
