"""`--dry-run`: what a search would do, and how long it would take, from a short measurement."""

import math
from typing import Any

import torch

from emg.config import Config
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.training.allocator import keep_freed_memory
from emg.training.messages import TrialRequest
from tuner.execution.capacity import Node, check_fits, trials_at_once
from tuner.execution.rehearsal import trial_seconds
from tuner.spaces.contrasts import Design
from tuner.spaces.loading import Loaded

_TRAINER_START_S = 12  # once, since its workers stay for the next trial


def plan_of(loaded: Loaded, data: DataSet, nodes: list[Node], cluster: bool) -> dict[str, Any]:
    settings = loaded.settings
    check_fits(settings, nodes, cluster)
    slots = max(1, trials_at_once(settings, nodes))
    device = "cuda" if settings.gpus and torch.cuda.is_available() else "cpu"
    keep_freed_memory()  # as in a trial
    threads = torch.get_num_threads()
    torch.set_num_threads(settings.cpus)
    try:
        sweep = {} if settings.effects else loaded.space.sweep(loaded.space.defaults())  # there, only a few have one
        baseline = TrialRequest(Config.model_validate(loaded.space.tree), objective=settings.goal, sweep=sweep)
        seconds = trial_seconds(baseline, data.without_test_users(), device, settings.workers)
    finally:
        torch.set_num_threads(threads)
    start_s = _TRAINER_START_S if settings.uses_trainer else 0
    trials = (settings.trials or math.inf) + settings.confirm.top * settings.confirm.seeds
    plan = {
        "trials": settings.trials,
        "trials_at_once": slots,
        "parameters": list(loaded.space.distributions),
        "resources": settings.model_dump(include={"workers", "cpus", "gpus"}),
        "available": {kind: sum(node.get(kind, 0) for node in nodes) for kind in ("CPU", "GPU")},
        "torch_trainer": settings.uses_trainer,
        "measured_on": device,
        "trial_seconds": seconds,
        "total_seconds": min(settings.time or math.inf, start_s + math.ceil(min(trials, 1e9) / slots) * seconds),
    }
    if settings.effects:
        affordable = slots * int(settings.time // seconds) if settings.time else math.inf
        plan["effects"] = _coverage(loaded, data, max(1, int(min(trials, affordable))))
    return plan


def _coverage(loaded: Loaded, data: DataSet, trials: int) -> dict[str, Any]:
    """What a study of effects measures with so many `trials`."""
    design = Design(loaded.space, loaded.settings.measured_keys)
    contrasts = [each for each in design.contrasts if each.key in design.conditions]
    reached = list(design.trainings)[:trials]
    covered = [each.key for each in contrasts if design.trained_point(each.changes) in reached]
    keys = list(dict.fromkeys(each.key for each in contrasts))
    folds = folds_of(data, Config.model_validate(loaded.space.tree).split)
    return {
        "keys": keys,
        "values": len(contrasts),
        "users": len({user for fold in folds if fold.val for user in data.span_users[fold.val.spans].tolist()}),
        "trials_per_seed": len(design.trainings),
        "seeds": trials / len(design.trainings),
        "values_covered": len(covered),
        "keys_missed": [key for key in keys if key not in covered],
    }
