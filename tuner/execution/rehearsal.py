"""How long a trial would take, scaled up from a short rehearsal of each of its parts in this process."""

import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from emg.data.splits import Fold, folds_of, pretraining_fold
from emg.data.store import DataSet
from emg.decoding.pipeline import new_member
from emg.models.classic import Classic
from emg.models.network import Network
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.messages import TrialRequest
from emg.training.session_loop import trainer_for
from emg.training.validation import Validation

_LEAST_TRAINING_S = 1
_CLASSIC_SHARE = 0.1
_EXCHANGE_S = 0.0015  # between the workers of one machine, with the wait for the slowest


class _LoneWorker(DistributedContext):
    """A worker that works on its shard without the others. What it computes is of no use but for its time."""

    def wrap(self, network: nn.Module) -> nn.Module:
        return network

    def joined(self, shard: Tensor, count: int) -> Tensor:
        return functional.pad(shard, (0, 0, count - len(shard), 0), value=1)

    def summed(self, values: Tensor) -> Tensor:
        return values

    def collect(self, value: Any) -> list[Any]:
        return [value]


def trial_seconds(trial: TrialRequest, data: DataSet, device: str, workers: int) -> float:
    """The time of `trial` run to its last epoch, in processes that have started already."""
    config, context = trial.config, _LoneWorker(device, workers - 1, workers)  # the last has the largest shard
    folds = folds_of(data, config.split)
    decoders = [replace(trial, config=decoder) for decoder in config.decoders]
    seconds = len(folds) * sum(_fold_seconds(decoder, data, folds[0], context) for decoder in decoders)
    if config.split.pretrain_epochs:
        pretraining = config.updated({"split.first_reps": None, "epochs": config.split.pretrain_epochs})
        request = TrialRequest(pretraining, objective=trial.objective)
        seconds += _fold_seconds(request, data, pretraining_fold(data), context)
    return seconds


def _fold_seconds(trial: TrialRequest, data: DataSet, fold: Fold, context: DistributedContext) -> float:
    config = trial.config
    prepare = partial(FoldData, data, config, fold, 0, context)
    fold_data = prepare()  # this first time also fills the caches that later trials share
    validation, total, members = Validation(fold_data, trial.objective), _timed(prepare), []
    for name in config.members:
        member = new_member(name, config, fold_data.pipeline.preprocessor, len(data.description.classes))
        members.append(member)
        if isinstance(member, Classic):
            epochs, training = 1, _fit_seconds(member, fold_data)
        else:
            epochs, training = config.epochs, _epoch_seconds(member, fold_data)
        validate = partial(validation.scores, [member], [config.in_training])
        total += epochs * training + _timed(validate)
        if epochs > 1:  # what adapts to a wearer is worked out only the first time
            total += (epochs - 1) * _timed(validate)
    if len(members) > 1 or trial.sweep or config.norm.added_after_training:
        points = itertools.product(*trial.sweep.values())
        swept = [config.updated(dict(zip(trial.sweep, values, strict=True))) for values in points]
        total += _timed(partial(validation.scores, members, swept))
    return total


def _fit_seconds(model: Classic, fold_data: FoldData) -> float:
    training = fold_data.training
    windows = min(fold_data.config.fit_windows, len(training.windows))
    few = fold_data.config.model_copy(update={"fit_windows": min(windows, max(200, int(windows * _CLASSIC_SHARE)))})
    return _timed(lambda: model.fit(*training.examples(few, 0, model.precomputed), 0)) * windows / few.fit_windows


def _epoch_seconds(network: Network, fold_data: FoldData) -> float:
    """The time of an epoch's training, from ever longer epochs until one is long enough to tell."""
    config, training, context = fold_data.config, fold_data.training, fold_data.context
    trainer = trainer_for(network, training, config, context, 0)
    balanced = trainer.loss.balanced_batches
    all_steps, size = training.steps_per_epoch(config, balanced), training.batch_size(config, balanced)

    def timed(steps: int) -> float:
        trainer.config, trainer.epoch = config.model_copy(update={"epoch_windows": steps * size}), 0
        return _timed(lambda: trainer.queue_epoch().item())

    steps = min(2, all_steps)
    timed(steps)  # warms up
    while (seconds := timed(steps)) < _LEAST_TRAINING_S and steps < all_steps:
        steps = min(4 * steps, all_steps)
    exchanges = 1 if trainer.loss.is_window_mean else 2  # the gradients, and before them any outputs
    return all_steps * (seconds / steps + (exchanges * _EXCHANGE_S if context.size > 1 else 0))


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
