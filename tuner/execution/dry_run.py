"""`--dry-run`: what a search would do, and how long it would take, from a short measurement."""

import math
import time
from typing import Any

import torch

from emg.config import Config, Objective
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.decoding.pipeline import Member, new_member
from emg.models.classic import Classic
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.loop import Trainer
from emg.training.validation import Validation
from tuner.execution.capacity import Node, check_fits, trials_at_once
from tuner.spaces.loading import Loaded

_STEPS = 10
_TRAINER_START_S = 8
_CLASSIC_SHARE = 0.1


def plan_of(loaded: Loaded, data: DataSet, nodes: list[Node], cluster: bool) -> dict[str, Any]:
    settings = loaded.settings
    check_fits(settings, nodes, cluster)
    slots = max(1, trials_at_once(settings, nodes))
    device = "cuda" if settings.gpus and torch.cuda.is_available() else "cpu"
    threads = torch.get_num_threads()
    torch.set_num_threads(settings.cpus)
    try:
        baseline = Config.model_validate(loaded.space.tree)
        seconds = _trial_seconds(baseline, settings.goal, data.without_test_users(), device)
    finally:
        torch.set_num_threads(threads)
    seconds = seconds / settings.workers + (_TRAINER_START_S if settings.uses_trainer else 0)
    trials = (settings.trials or math.inf) + settings.confirm.top * settings.confirm.seeds
    return {
        "trials": settings.trials,
        "trials_at_once": slots,
        "parameters": list(loaded.space.distributions),
        "resources": settings.model_dump(include={"workers", "cpus", "gpus"}),
        "available": {kind: sum(node.get(kind, 0) for node in nodes) for kind in ("CPU", "GPU")},
        "torch_trainer": settings.uses_trainer,
        "measured_on": device,
        "trial_seconds": seconds,
        "total_seconds": min(settings.time or math.inf, math.ceil(min(trials, 1e9) / slots) * seconds),
    }


def _trial_seconds(config: Config, objective: Objective, data: DataSet, device: str) -> float:
    """The baseline trial run to its last epoch, scaled up from a few steps and one validation."""
    folds = folds_of(data, config.split)
    fold_data = FoldData(data, config, folds[0], 0, DistributedContext(device))
    validation, total = Validation(fold_data, objective), 0.0
    for name in config.members:
        member = new_member(name, config, fold_data.pipeline.preprocessor, len(data.description.classes))
        if isinstance(member, Classic):
            windows = min(config.fit_windows, len(fold_data.training.windows))
            few = config.model_copy(update={"fit_windows": min(windows, max(200, int(windows * _CLASSIC_SHARE)))})
            began, epochs = time.perf_counter(), 1
            member.fit(*fold_data.training.examples(few, 0, member.precomputed), 0)
            training = (time.perf_counter() - began) * windows / few.fit_windows
        else:
            short = config.model_copy(update={"epoch_windows": _STEPS * fold_data.training.batch_size(config)})
            trainer = Trainer(member, fold_data.training, short, fold_data.context, 0)
            trainer.train_epoch()  # warms up
            began, epochs = time.perf_counter(), config.epochs
            trainer.train_epoch()
            training = (time.perf_counter() - began) * fold_data.training.steps_per_epoch(config) / _STEPS
        first, later = (_validation_seconds(validation, member, config) for _ in range(2))
        total += epochs * training + first + (epochs - 1) * later  # what adapts to a wearer is worked out only once
    return total * len(folds)


def _validation_seconds(validation: Validation, member: Member, config: Config) -> float:
    began = time.perf_counter()
    validation.scores([member], [config])
    return time.perf_counter() - began
