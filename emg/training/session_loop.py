"""Training `in_context`: the usual loop, whose batches are simulated sessions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from emg.arithmetic import ceil_div
from emg.config import Config
from emg.devices import to_device
from emg.models.in_context import InContext, Unrolled
from emg.models.network import Network
from emg.training.batches import TrainingSet
from emg.training.distributed import DistributedContext
from emg.training.loop import Trainer
from emg.training.simulated_wearers import STRETCHES, Sessions, SimulatedWearers

_RIVALS = 4  # wrong placements per session, in a sampled softmax
_NEIGHBOUR_ODDS = 3  # of being among them, for a placement that is one electrode off
_PLACEMENT_WEIGHT, _UNADAPTED_WEIGHT = 0.5, 0.3  # of the two cross-entropies that are added to the config's loss
_SESSIONS_AT_ONCE = 256


def trainer_for(
    network: Network, training: TrainingSet, config: Config, context: DistributedContext, seed: int
) -> Trainer:
    return (SessionTrainer if isinstance(network, InContext) else Trainer)(network, training, config, context, seed)


class _Unrolling(nn.Module):
    """Makes `unrolled` a forward pass, which is what several workers exchange the gradients of."""

    def __init__(self, network: InContext) -> None:
        super().__init__()
        self.network = network

    def forward(self, *sessions: Tensor) -> Unrolled:
        return self.network.unrolled(*sessions)


class SessionTrainer(Trainer):
    """A stretch of a session counts as one window of `batch_size` and `epoch_windows`."""

    def _module(self) -> nn.Module:
        assert isinstance(self.network, InContext)
        self._wearers = SimulatedWearers(self.training, self.config.outside.share, self.config.background_share)
        for name, value in self._wearers.constants.items():
            self.network.get_buffer(name).copy_(torch.from_numpy(np.asarray(value, np.float32)))
        return _Unrolling(self.network)

    def _batches(self, seed: int) -> Iterator[tuple[Any, Tensor, Tensor, Tensor]]:
        config, context, rng = self.config, self.context, np.random.default_rng(seed)
        balanced = self.loss.balanced_batches
        size = context.size * ceil_div(self.training.batch_size(config, balanced), context.size * STRETCHES)
        steps, at_once = self.training.steps_per_epoch(config, balanced), max(1, _SESSIONS_AT_ONCE // size)
        orders, own = to_device(torch.from_numpy(self._wearers.orders), context.device), context.shard_of(size)
        for done in range(0, steps, at_once):
            count = size * min(at_once, steps - done)
            drawn = [*self._wearers.sessions(count, rng), *self._placements(count, rng)]
            sent = [to_device(torch.from_numpy(each), context.device).split(size) for each in drawn]
            for *fields, placed, log_chances in zip(*sent, strict=True):
                whole: Any = Sessions(*fields)
                shard: Any = Sessions(*(each[own] for each in fields))
                placing = orders[placed[own].T][:, :, None, None].expand(-1, *shard.probes.shape)
                shard = shard._replace(probes=shard.probes.expand_as(placing).gather(-1, placing))
                gestures = whole.gestures.flatten()
                yield (shard, log_chances[own].T), gestures, whole.users.flatten(), torch.ones_like(gestures).float()

    def _placements(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Per session the true placement and some rivals, and the log of about the chance that each was drawn."""
        odds = np.ones(len(self._wearers.orders))
        odds[[1 % len(odds), len(odds) // 2 - 1]] = _NEIGHBOUR_ODDS
        waits = rng.exponential(size=(count, len(odds))) / odds
        waits[:, 0] = 0
        placed = waits.argsort(1)[:, : 1 + _RIVALS]
        chances = 1 - np.exp(-1.2 * _RIVALS * odds / odds.sum())
        chances[0] = 1
        return placed, np.log(chances[placed], dtype=np.float32)

    def _forward(self, shard: Any, users: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        sessions, log_chances = shard
        found = self.wrapped(sessions.probes, sessions.seconds, sessions.windows, sessions.labelled)
        misplaced = -(found.evidence - log_chances[..., None]).log_softmax(0)[0].mean()
        probe_gestures = sessions.probe_gestures[..., None].expand_as(sessions.seconds)
        unadapted = functional.cross_entropy(found.probe_logits.flatten(0, 1), probe_gestures.flatten())
        own = _PLACEMENT_WEIGHT * misplaced + _UNADAPTED_WEIGHT * unadapted
        return found.logits.flatten(0, 2), found.embedding.flatten(0, 2), own
