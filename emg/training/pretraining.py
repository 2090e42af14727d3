"""Pretraining a network on the outside users. It follows one recipe, so that many trials and folds can share it."""

import pickle
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock

from emg import __version__
from emg.cache import Lease, entry_for
from emg.config import Config
from emg.config.catalogue import MODELS
from emg.data.splits import Fold
from emg.data.windows import Selection
from emg.decoding.pipeline import Weights, member_state, new_member, packed, unpacked
from emg.files import write_bytes
from emg.models.fast import fast_form
from emg.models.network import Network
from emg.own_code import code_of_class, code_stamp
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.session_loop import trainer_for

_RECIPE = {
    "schedule": "one_cycle",
    "batch_size": 128,
    "epochs": 1,
    "augment": {"rotation": 0.5, "gain": 0.3},
}
_POOLING = 0.5


def pretrained_weights(network: Network, fold_data: FoldData) -> Weights:
    """The weights that `network` starts from. They are kept in the cache."""
    name = next(name for name in fold_data.config.members if type(network) is fast_form(MODELS.load(name)))
    training = fold_data.training.outside
    assert training is not None
    data, spans, device = training.input_cache.data, fold_data.outside_spans, fold_data.context.device
    config, seed = _pretraining_config(name, fold_data.config), fold_data.seed
    placement = 0 if training.placements is None else int(training.placements[0])
    rounding = device.partition(":")[0], torch.get_num_threads()
    code = __version__, torch.__version__, code_of_class(MODELS.load(name))
    recipe = (config, seed, placement, spans.tobytes(), rounding, code, code_stamp(config))
    file = entry_for(data.fingerprint, repr(recipe).encode()) / "pretrained.pt"
    with Lease(file.parent), FileLock(file.with_suffix(".lock")):
        if (weights := _stored(file)) is None:
            fold = Fold(Selection(spans), None, Selection(np.zeros_like(spans)))
            weights = _trained(FoldData(data, config, fold, seed, DistributedContext(device)), placement)
            write_bytes(file, packed(weights))
        return weights


def _pretraining_config(name: str, config: Config) -> Config:
    """The recipe, with what decides the network and its inputs taken from `config`."""
    kept = config.model_dump(include={"window", "steps", "features", "dropout", "precision"})
    kind = config.in_training.norm.kind
    own = {
        "model": name,
        "models": {name: config.model_options(name)},
        "norm": {"kind": kind, "pooling": _POOLING},
        "memory": {"enabled": config.memory.enabled and kind == "running"},
        "lr": config.outside.pretrain_lr,
        "epoch_windows": config.outside.pretrain_windows,
    }
    return Config.model_validate(_RECIPE | kept | own)


def _stored(file: Path) -> Weights | None:
    """None if the file is missing or damaged."""
    try:
        return dict(unpacked(file.read_bytes()))
    except (pickle.UnpicklingError, RuntimeError, EOFError, ValueError, LookupError, OSError):
        return None


def _trained(fold_data: FoldData, placement: int) -> Weights:
    config, training = fold_data.config, fold_data.training
    if placement:
        training.placements = np.full(len(training.shift), placement)
    torch.manual_seed(fold_data.seed)
    classes = len(fold_data.data.description.classes)
    network = new_member(config.members[0], config, fold_data.pipeline.preprocessor, classes)
    assert isinstance(network, Network)
    trainer_for(network, training, config, fold_data.context, fold_data.seed).train_epoch()
    return member_state(network)
