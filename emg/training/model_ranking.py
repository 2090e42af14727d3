"""Ranking the training users by how well the trial's own model does when it is trained on each of them alone."""

from dataclasses import replace

import numpy as np
import torch
from filelock import FileLock

from emg.cache import Lease, entry_for
from emg.config import Config, Objective
from emg.data.splits import Fold, folds_of
from emg.data.store import DataSet
from emg.decoding.pipeline import new_member
from emg.errors import InputError
from emg.files import read_json, write_json
from emg.own_code import code_stamp
from emg.training.checkpoint import FitState
from emg.training.distributed import DistributedContext
from emg.training.fitting import Fit
from emg.training.fold_data import FoldData
from emg.training.user_ranking import ordered_by
from emg.training.validation import Validation

_LARGEST_BATCH = 64  # one user has few windows
_SEED = 0  # not the trial's, so that all trials of a study take the users in the same order


def model_ranking(data: DataSet, config: Config, fold: Fold, context: DistributedContext) -> np.ndarray | None:
    """The positions of the fold's training users in order, or None if `config` does not rank them by its model."""
    split = config.split
    if not (split.train_users and split.rank_by == "model" and split.user_order != "random"):
        return None
    users = np.unique(data.span_users[fold.train.spans])
    accuracies = _accuracies(data.without_test_users(), _within_user_config(config), users, context.device)
    return ordered_by(users, context.collect(accuracies)[0], split)  # other machines may have rounded otherwise


def _within_user_config(config: Config) -> Config:
    """The config with the default split by repetition, one model, and nothing that depends on the number of users."""
    return config.updated(
        {
            "split": {"kind": "repetitions", "per_user": True},
            "model": config.members[0],
            "batch_size": min(config.batch_size, _LARGEST_BATCH),
            "background_share": 0,
            "outside.share": 0,
        }
    )


def _accuracies(data: DataSet, config: Config, users: np.ndarray, device: str) -> np.ndarray:
    """Each user's within-user accuracy. They are kept in the cache, so a study trains each user's model once."""
    recipe = f"within-user accuracy {config!r}{code_stamp(config)}"
    with Lease(entry_for(data.fingerprint, recipe.encode())) as entry:
        files = {user: entry / f"{user}.json" for user in users.tolist()}
        if not all(file.exists() for file in files.values()):
            folds = _fold_per_user(data, config)
            for user, file in files.items():
                with FileLock(file.with_suffix(".lock")):
                    if not file.exists():
                        write_json(file, _accuracy(data, config, folds[user], device))
        return np.array([read_json(file) for file in files.values()])


def _fold_per_user(data: DataSet, config: Config) -> dict[int, Fold]:
    try:
        folds = folds_of(data, config.split)
    except InputError as error:
        raise InputError("split.rank_by: model needs 3 repetitions per user and gesture. Use lda.") from error
    return {int(data.span_users[fold.train.spans][0]): replace(fold, background=None) for fold in folds}


def _accuracy(data: DataSet, config: Config, fold: Fold, device: str) -> float:
    """The balanced accuracy of one user's model on their validation repetitions, at its best epoch."""
    fold_data = FoldData(data, config, fold, _SEED, DistributedContext(device))
    torch.manual_seed(_SEED)
    member = new_member(config.members[0], config, fold_data.pipeline.preprocessor, len(data.description.classes))
    state = FitState()
    for _ in Fit(Validation(fold_data, Objective()), member, config, _SEED, state).epochs():
        pass
    assert state.best_outcome is not None
    return state.best_outcome.summary(Objective())["mean"]
