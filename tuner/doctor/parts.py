"""Checks every shipped model and loss: against the CPU, and in a short trial on the device."""

from collections.abc import Mapping
from functools import partial

from emg.config import Config
from emg.config.catalogue import LOSSES, MODELS
from emg.data.store import DataSet
from emg.models.network import Network
from emg.training.distributed import DistributedContext
from emg.training.trial import TrialRequest, run_trial
from tuner.doctor.agreement import compare_loss, compare_network
from tuner.doctor.findings import Check, attempted

_SHORT_TRIAL = {
    "batch_size": 32,
    "epoch_windows": 96,
    "epochs": 1,
    "fit_windows": 200,
    "val_every": 20,
    "norm.kind": "running",
    "augment": {"noise": 0.1, "gain": 0.1, "channel_dropout": 0.1, "jitter_ms": 10, "rotation": 0.5},
}


def part_checks(data: DataSet, device: str, precisions: list[str]) -> list[Check]:
    """One check per model and per loss."""
    models = [attempted(f"model {name}", partial(_try_model, name, data, device, precisions)) for name in MODELS.paths]
    return models + [attempted(f"loss {name}", partial(_try_loss, name, data, device)) for name in LOSSES.paths]


def _try_model(name: str, data: DataSet, device: str, precisions: list[str]) -> str:
    is_network = issubclass(MODELS.load(name), Network)
    found = compare_network(name, device, precisions) if is_network else "fitted on the CPU"
    _short_trial({"model": name}, data, device)
    return found


def _try_loss(name: str, data: DataSet, device: str) -> str:
    found = compare_loss(name, device)
    _short_trial({"loss.kind": name}, data, device)
    return found


def _short_trial(values: Mapping[str, object], data: DataSet, device: str) -> None:
    """Train and validate as a search would. That raises if the training diverges."""
    list(run_trial(TrialRequest(Config().updated({**_SHORT_TRIAL, **values})), data, DistributedContext(device)))
