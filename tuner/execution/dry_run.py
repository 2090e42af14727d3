"""`--dry-run`: what a search would do, and how long it would take, from a short measurement."""

import math
from typing import Any

import torch

from emg.config import Config
from emg.data.store import DataSet
from emg.training.allocator import keep_freed_memory
from emg.training.messages import TrialRequest
from tuner.execution.capacity import Node, check_fits, trials_at_once
from tuner.execution.rehearsal import trial_seconds
from tuner.spaces.loading import Loaded

_TRAINER_START_S = 8
_WORKER_GROUP_START_S = 6  # with several workers, on top of that


def plan_of(loaded: Loaded, data: DataSet, nodes: list[Node], cluster: bool) -> dict[str, Any]:
    settings = loaded.settings
    check_fits(settings, nodes, cluster)
    slots = max(1, trials_at_once(settings, nodes))
    device = "cuda" if settings.gpus and torch.cuda.is_available() else "cpu"
    keep_freed_memory()  # as in a trial
    threads = torch.get_num_threads()
    torch.set_num_threads(settings.cpus)
    try:
        sweep = loaded.space.sweep(loaded.space.defaults())
        baseline = TrialRequest(Config.model_validate(loaded.space.tree), objective=settings.goal, sweep=sweep)
        seconds = trial_seconds(baseline, data.without_test_users(), device, settings.workers)
    finally:
        torch.set_num_threads(threads)
    seconds += _TRAINER_START_S if settings.uses_trainer else 0
    seconds += _WORKER_GROUP_START_S if settings.workers > 1 else 0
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
