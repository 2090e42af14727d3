"""Each loss's value and gradient on one batch, as one of several workers: `python -m gradients DATA FILE RANK SIZE`."""

import os
import sys

import torch
from batching import epoch
from small import quick

from emg.config.catalogue import LOSSES
from emg.data.splits import folds_of
from emg.data.store import open_dataset
from emg.decoding.pipeline import new_member
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.loop import Trainer
from emg.training.session_loop import SessionTrainer

CLIP_NORM = 0.25


def loss_of(trainer, inputs, gestures, users):
    """The loss of one global batch, half way through the training."""
    context = trainer.context
    shard = trainer._network_input(inputs[context.shard_of(len(inputs))].mT)
    own = trainer._backward(shard, gestures, users, trainer.weights[gestures], progress=0.5)
    return context.summed(own).item() / context.size


def gradients(data, context):
    found = {}
    cases = {kind: (kind, None) for kind in LOSSES.paths} | {"clipped": ("grl", CLIP_NORM)}
    for name, (kind, clip_norm) in cases.items():
        values = {"dropout": 0, "precision": "float32", "batch_size": 61, "augment": {"noise": 0.1, "rotation": 1}}
        config = quick(loss={"kind": kind, "balanced": True}, norm__kind="running", clip_norm=clip_norm, **values)
        config = config.updated({"epoch_windows": config.batch_size})
        fold_data = FoldData(data, config, folds_of(data, config.split)[0], 0, context)
        torch.manual_seed(0)
        trainer = Trainer(
            new_member("mhcnn", config, fold_data.pipeline.preprocessor, 5), fold_data.training, config, context, 0
        )
        batch = next(epoch(fold_data.training, config, trainer.loss.balanced_batches, 0))
        losses = [loss_of(trainer, *batch)]
        trainer.epoch = 1
        losses.append(trainer.train_epoch())  # one step, for which each worker prepares only its shard
        found[name] = {
            "losses": torch.tensor(losses),
            "gradient": torch.cat([weight.grad.flatten() for weight in trainer.optimiser.parameters]),
        }
    for kind in ("base", "cvar"):
        config = quick(model="in_context", loss={"kind": kind}, batch_size=64, epoch_windows=64)
        fold_data = FoldData(data, config, folds_of(data, config.split)[0], 0, context)
        torch.manual_seed(0)
        network = new_member("in_context", config, fold_data.pipeline.preprocessor, 5)
        loss = SessionTrainer(network, fold_data.training, config, context, 0).train_epoch()
        gradient = torch.cat([weight.grad.flatten() for weight in network.parameters()])
        found[f"in_context {kind}"] = {"losses": torch.tensor([loss]), "gradient": gradient}
    return found


if __name__ == "__main__":
    folder, file, rank, size = sys.argv[1:]
    torch.distributed.init_process_group("gloo", f"file://{file}", rank=int(rank), world_size=int(size))
    torch.save(gradients(open_dataset(folder), DistributedContext("cpu", int(rank), int(size))), f"{file}.{rank}")
    torch.distributed.destroy_process_group()
    os._exit(0)  # Gloo's threads can abort a process while Python shuts down
