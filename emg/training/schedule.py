"""The learning rate over the course of a training."""

import math
from typing import TypedDict

import torch
from torch.optim.lr_scheduler import ReduceLROnPlateau

from emg.config import Config

_WARM_UP = 0.15


class PlateauState(TypedDict):
    """What the `plateau` schedule keeps from one epoch to the next."""

    lr: float
    best_loss: float
    stalled_epochs: int


class Schedule:
    """The learning rate that `config.schedule` asks for."""

    def __init__(self, config: Config) -> None:
        self.config = config
        if config.schedule == "plateau":  # only then, since PyTorch's optimiser classes take seconds to import
            rate_holder = torch.optim.SGD([torch.zeros(1)], config.lr)
            self._scheduler = ReduceLROnPlateau(rate_holder, eps=0, **config.plateau.model_dump())
            (self._group,) = rate_holder.param_groups

    def lr(self, progress: float) -> float:
        """The learning rate when the fraction `progress` of the budget is spent."""
        if self.config.schedule == "plateau":
            return self._group["lr"]
        return self.config.lr * (_one_cycle(progress) if self.config.schedule == "one_cycle" else 1)

    def end_epoch(self, loss: float) -> None:
        if self.config.schedule == "plateau":
            self._scheduler.step(loss)

    @property
    def plateau(self) -> PlateauState:
        scheduler = self._scheduler
        return PlateauState(lr=self._group["lr"], best_loss=scheduler.best, stalled_epochs=scheduler.num_bad_epochs)

    @plateau.setter
    def plateau(self, state: PlateauState) -> None:
        self._group["lr"] = state["lr"]
        self._scheduler.load_state_dict({"best": state["best_loss"], "num_bad_epochs": state["stalled_epochs"]})


def _one_cycle(progress: float) -> float:
    """The factor of the one-cycle policy: up from 4% in a line, then down to 0 along a cosine."""
    if progress < _WARM_UP:
        return 0.04 + 0.96 * progress / _WARM_UP
    return 0.5 + 0.5 * math.cos(math.pi * (progress - _WARM_UP) / (1 - _WARM_UP))
