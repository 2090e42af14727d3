"""The training loop of every network, on the CPU or CUDA, alone or as one of several workers."""

import math
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import NotRequired, TypedDict

import numpy as np
import torch
from torch import Tensor

from emg.config import Config
from emg.errors import DIVERGED, RunError
from emg.losses.term import Batch, Task
from emg.losses.total import TotalLoss
from emg.models.network import Network
from emg.models.precision import mixed_precision
from emg.shared_work import SharedWork
from emg.training.batches import TrainingSet
from emg.training.distributed import DistributedContext
from emg.training.feed import Batches
from emg.training.optimiser import AdamW, OptimiserState
from emg.training.schedule import PlateauState, Schedule
from emg.training.seeds import derived_seed

_RULED_OUT = -1e4  # added to a logit, which then has neither probability nor gradient
_MOST_SHARED_WINDOWS = 100_000  # of one training, so that those of three folds have room
_NO_SAY_IN_BATCHES = {"lr", "schedule", "plateau", "clip_norm", "weight_decay", "dropout", "loss", "smooth_ms", "adapt"}
_kept_batches = SharedWork(128 << 20)  # apart from other shared work, which they would crowd out


class TrainerState(TypedDict):
    """A trainer in stored form, after `epoch` epochs."""

    epoch: int
    network: dict[str, Tensor]
    loss: dict[str, Tensor]
    optimiser: OptimiserState
    plateau: NotRequired[PlateauState]


class Trainer:
    """Trains one network, an epoch at a time.

    Each epoch's randomness comes from the seed and the epoch's number, so a restored trainer goes on exactly as the
    original would.
    """

    def __init__(
        self, network: Network, training: TrainingSet, config: Config, context: DistributedContext, seed: int
    ) -> None:
        context.make_repeatable()
        data = training.input_cache.data
        classes = len(data.description.classes)
        self.network = network.to(context.device)
        self.training, self.config, self.context, self.seed = training, config, context, seed
        torch.manual_seed(seed)
        task = Task(classes, training.people, data.rest, network.embedding_width)
        self.loss = TotalLoss(config.loss, task).to(context.device)
        weighted = config.loss.balanced and not self.loss.balanced_batches  # such batches need no weights
        weights = training.class_weights(classes) if weighted else np.ones(classes)
        self.weights = torch.tensor(weights, dtype=torch.float32, device=context.device)
        lacking = torch.tensor(training.lacking_gestures(), dtype=torch.float32)
        self._offsets = (_RULED_OUT * lacking).to(context.device) if lacking.any() else None
        """Per person, added to their logits, so that a cohort that lacks a gesture does not teach that it is absent."""
        self.optimiser = AdamW([*network.parameters(), *self.loss.parameters()], config.weight_decay)
        self.schedule = Schedule(config)
        self.wrapped = context.wrap(self._module())
        self.bfloat16 = context.uses_bfloat16(config.precision)
        if config.precision == "auto" and not network.gains_from_bfloat16:
            self.bfloat16 = False
        self.epoch = 0

    def _module(self) -> torch.nn.Module:
        """That whose forward pass is trained."""
        return self.network

    def train_epoch(self) -> float:
        """Train one epoch, and return its mean loss."""
        mean = self.queue_epoch().item()
        finite = torch.stack([weight.isfinite().all() for weight in self.network.parameters()])
        if not (math.isfinite(mean) and finite.all()):
            raise RunError(f"{DIVERGED} in epoch {self.epoch} (loss {mean:.3g}, lr {self.config.lr:.3g})")
        return mean

    def queue_epoch(self) -> Tensor:
        """Give the device one epoch's work without ever waiting for it, and return the mean loss as a tensor there."""
        config, context = self.config, self.context
        steps = self.training.steps_per_epoch(config, self.loss.balanced_batches)
        seed = derived_seed(self.seed, self.epoch)
        torch.manual_seed(seed + 1 + context.rank)  # dropout
        self.wrapped.train()
        total = torch.zeros((), device=context.device)
        for step, batch in enumerate(self._batches(seed)):
            progress = (self.epoch + step / steps) / config.epochs
            total += self._backward(*batch, progress)
            self.optimiser.step(self.schedule.lr(progress))
        self.epoch += 1
        return context.summed(total) / (context.size * steps)

    def _batches(self, seed: int) -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Per step, the network's input for this worker's shard, and the global batch's gestures, users and weights."""
        for shards, gestures, users in self._shared_batches(seed):
            yield from zip(shards, gestures, users, self.weights[gestures], strict=True)

    def _shared_batches(self, seed: int) -> Iterable[Batches]:
        """Trials that differ only in their loss or optimiser draw the same batches, so a short training's are kept."""
        config, balanced, training = self.config, self.loss.balanced_batches, self.training
        windows = config.epochs * training.steps_per_epoch(config, balanced) * training.batch_size(config, balanced)
        # Several workers make a batch together, so one that had dropped it would wait for those that still have it.
        alone_on_cpu = self.context.size == 1 and self.context.device == "cpu"
        if not (self.network.shares_batches and alone_on_cpu) or windows > _MOST_SHARED_WINDOWS:
            return self._new_batches(seed)
        settings = config.model_dump_json(exclude=_NO_SAY_IN_BATCHES)
        key = type(self.network).__name__, training.identity, settings, balanced, seed
        return _kept_batches.once(key, lambda: list(self._new_batches(seed)))

    def _new_batches(self, seed: int) -> Iterator[Batches]:
        for each in self.training.batches(self.config, self.loss.balanced_batches, seed, self.context):
            shards = self._network_input(each.inputs.flatten(0, 1)).unflatten(0, each.inputs.shape[:2])
            yield each._replace(inputs=shards)

    def _network_input(self, windows: Tensor) -> Tensor:
        """What the network takes for `windows` (batch, columns, time)."""
        shape = self.training.input_cache.preprocessor.input_shape
        return self.network.precomputed(windows.reshape(len(windows), *shape))

    def _forward(self, shard: Tensor, users: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The shard's logits and embeddings, and any loss beside the config's."""
        with mixed_precision(shard.device.type, True, self.network) if self.bfloat16 else nullcontext():
            logits, embedding = self.wrapped(shard)
        if self._offsets is not None:
            logits = logits.float() + self._offsets[users[self.context.shard_of(len(users))]]
        return logits, embedding, None

    def _backward(self, shard: Tensor, gestures: Tensor, users: Tensor, weights: Tensor, progress: float) -> Tensor:
        """Set the gradients of one global batch. Its loss is the mean of what the workers return."""
        logits, embedding, further_loss = self._forward(shard, users)
        loss = self._loss(logits.float(), embedding.float(), (gestures, users, weights), progress)
        if further_loss is not None:
            loss = loss + further_loss
        self.optimiser.zero_grad()
        loss.backward()
        if self.config.clip_norm:  # every worker has the global batch's gradients by now, so they all clip alike
            torch.nn.utils.clip_grad_norm_(self.optimiser.parameters, self.config.clip_norm)
        return loss.detach()

    def _loss(
        self, logits: Tensor, embedding: Tensor, labels: tuple[Tensor, Tensor, Tensor], progress: float
    ) -> Tensor:
        """This worker's loss, from the outputs for its shard and the `labels` of the global batch."""
        context, count = self.context, len(labels[0])
        if context.size == 1:
            return self.loss(Batch(logits, embedding, *labels, progress))
        if self.loss.is_window_mean and count >= context.size:  # the workers need not wait for each other's outputs
            gestures, users, weights = (each[context.shard_of(count)] for each in labels)
            own = self.loss(Batch(logits, embedding, gestures, users, weights, progress))
            return own * (len(logits) * context.size / count)
        joined = context.joined(torch.cat([logits, embedding], 1), count)
        logits, embedding = joined.split([logits.shape[1], embedding.shape[1]], 1)
        return self.loss(Batch(logits, embedding, *labels, progress))

    def state(self) -> TrainerState:
        state = TrainerState(
            epoch=self.epoch,
            network=self.network.state_dict(),
            loss=self.loss.state_dict(),
            optimiser=self.optimiser.state_dict(),
        )
        if self.config.schedule == "plateau":
            state["plateau"] = self.schedule.plateau.copy()
        return state

    def restore(self, state: TrainerState) -> None:
        self.epoch = state["epoch"]
        self.network.load_state_dict(state["network"])
        self.loss.load_state_dict(state["loss"])
        self.optimiser.load_state_dict(state["optimiser"])
        if "plateau" in state:
            self.schedule.plateau = state["plateau"].copy()
