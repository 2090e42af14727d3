"""What a step of MHCNN with two workers waits for. Run it with `python -m benchmarks.exchange`, on Linux."""

import os
import statistics

import torch
from torch import distributed, multiprocessing
from torch.nn.parallel import DistributedDataParallel

from benchmarks.measuring import SCRATCH, in_turns, median_ratio
from emg.config import Config
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.data.store import open_dataset
from emg.decoding.pipeline import new_member
from emg.training.allocator import keep_freed_memory
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.loop import Trainer
from tuner.execution.ray.process_group import calm_gloo

_STEPS, _ROUNDS = 8, 15
_BUCKETS_MB = {"after the backward pass": None, "during it": 0.17}  # a full bucket is sent. MHCNN has 0.34 MB


def _trainers(config: Config, fold: FoldData) -> dict[str, Trainer]:
    """A trainer for each time at which the gradients may be exchanged."""
    classes, trainers = len(fold.data.description.classes), {}
    for when in ("never", *_BUCKETS_MB):
        network = new_member("mhcnn", config, fold.pipeline.preprocessor, classes)
        trainer = trainers[when] = Trainer(network, fold.training, config, DistributedContext(), 0)
        trainer.context = fold.context
        if when in _BUCKETS_MB:
            options = {"bucket_cap_mb": _BUCKETS_MB[when], "gradient_as_bucket_view": True}
            trainer.wrapped = DistributedDataParallel(network, **options)
            trainer.wrapped.broadcast_buffers = False  # as in a trial: none of them changes
    return trainers


def _worker(rank: int, folder: str) -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    distributed.init_process_group("gloo", f"file://{folder}/group", rank=rank, world_size=2)
    calm_gloo()
    keep_freed_memory()
    torch.set_num_threads(1)
    data, context = open_dataset(folder), DistributedContext("cpu", rank, 2)
    for precision in ("bfloat16", "float32") if context.uses_bfloat16("auto") else ("float32",):
        config = Config(model="mhcnn", batch_size=512, epoch_windows=512 * _STEPS, precision=precision)
        trainers = _trainers(config, FoldData(data, config, folds_of(data, config.split)[0], 0, context))
        seconds = in_turns({when: each.train_epoch for when, each in trainers.items()}, _ROUNDS)
        for when, own in seconds.items() if rank == 0 else ():
            step_ms, ratio = 1000 * statistics.median(own) / _STEPS, median_ratio(own, seconds["never"])
            print(f"{precision}, exchanging {when}: {step_ms:.1f} ms a step, {ratio:.2f}×", flush=True)


if __name__ == "__main__":
    multiprocessing.spawn(_worker, (str(simulate(SCRATCH / "small").path.parent),), 2)
