"""Splits: from a data set's metadata to the spans that train, validate and test each model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from emg.config import SplitConfig
from emg.data.names import some
from emg.data.people import people_among
from emg.data.recording import PROTOCOL_REPS
from emg.data.store import DataSet
from emg.data.users import among
from emg.data.windows import Selection
from emg.errors import InputError

_VAL_FRACTION = 0.2


@dataclass(frozen=True, eq=False)
class Fold:
    """What one model is trained, validated and tested on."""

    train: Selection
    val: Selection | None
    test: Selection
    background: "Fold | None" = None
    """The same for the data set's background recordings, which are always split by person."""


def folds_of(data: DataSet, split: SplitConfig, refit: bool = False) -> list[Fold]:
    """The folds of `split`. With `refit`, the validation part is trained on too.

    `train_users` and `first_reps` are applied later, by `limited`.
    """
    folds = _labelled_folds(data, split, refit)
    if data.background is None:
        return folds
    return [replace(fold, background=_background_fold(data, split, index, refit)) for index, fold in enumerate(folds)]


def _labelled_folds(data: DataSet, split: SplitConfig, refit: bool) -> list[Fold]:
    if split.kind == "rows":
        everything, cut = np.ones(len(data.spans), bool), split.test_share
        train = cut if refit else cut + _VAL_FRACTION * (1 - cut)
        rows = partial(Selection, everything, shuffled_apart=tuple(data.positions(data.split.test).tolist()))
        return [Fold(rows((train, 1)), None if refit else rows((cut, train)), rows((0, cut)))]
    parts = _by_user(data, split, refit) if split.kind == "users" else _by_repetition(data, split)
    return [
        Fold(Selection(train | val), None, Selection(test))
        if refit
        else Fold(Selection(train), Selection(val), Selection(test))
        for train, val, test in parts
    ]


def _background_fold(data: DataSet, split: SplitConfig, index: int, refit: bool) -> Fold:
    """The background people of the fold numbered `index`. One who is also a labelled user goes where that user does."""
    background = data.background
    assert background is not None
    people, held = background.split.train + background.split.val, background.split.val
    if split.folds > 1 and not refit:
        labelled = among(people, data.users)
        others = [[person] for person in people if person not in labelled]
        held = tuple(among(people, _validating_users(data, split.folds)[index]))
        if count := min(split.folds, len(others)):  # with fewer people than folds, each validates in several
            held += tuple(dealt(others, count)[index % count])
    everyone, val = background.spans_of(people), background.spans_of(held)
    test = Selection(background.spans_of(background.split.test))
    return Fold(Selection(everyone), None, test) if refit else Fold(Selection(everyone & ~val), Selection(val), test)


def pretraining_fold(data: DataSet) -> Fold:
    """The fold of the cross-user model that is fine-tuned per user: all training users, and nothing held out."""
    train = data.spans_of(data.split.train)
    background = pretraining_fold(data.background) if data.background else None
    return Fold(Selection(train), None, Selection(np.zeros_like(train)), background)


def limited(data: DataSet, fold: Fold, split: SplitConfig, ranking: np.ndarray) -> Fold:
    """`fold` with only the first `train_users` of `ranking` and their `first_reps` repetitions left to train on."""
    train = fold.train.spans.copy()
    if split.train_users:
        users = ranking[np.isin(ranking, data.span_users[train])]
        train &= np.isin(data.span_users, users[: split.train_users])
    if split.first_reps:
        reps = np.unique(data.spans["rep"][train])
        train &= np.isin(data.spans["rep"], reps[: split.first_reps])
    return replace(fold, train=replace(fold.train, spans=train))


def _by_user(data: DataSet, split: SplitConfig, refit: bool) -> list[tuple[np.ndarray, ...]]:
    """The masks of training, validation and test spans per fold, for a split by user."""
    train, val, test = (data.spans_of(part) for part in (data.split.train, data.split.val, data.split.test))
    users = data.split.train + data.split.val
    if split.folds > len(users):
        raise InputError(f"split.folds: {split.folds} folds need as many users, and there are {len(users)}.")
    if split.folds == 1 or refit:
        if not (train.any() and val.any()):
            raise InputError(
                f"split: the data set has no {'validation' if train.any() else 'training'} users. Prepare it "
                "with --val-users and --test-users, or set split.kind to repetitions or rows."
            )
        return [(train, val, test)]
    held = [data.spans_of(fold) for fold in _validating_users(data, split.folds)]
    return [((train | val) & ~part, part, test) for part in held]


def _validating_users(data: DataSet, folds: int) -> list[list[str]]:
    """The users of each fold, with the copies of one person in one.

    They do not depend on the trial's seed, so that trials are compared on the same ones.
    """
    people = people_among(data, data.split.train + data.split.val)
    if folds > len(people):
        largest = max(people, key=len)
        raise InputError(
            f"split.folds: {folds} folds need as many people, and there are {len(people)}: users "
            f"{some(largest)} share recordings, and count as one. See `emg-tune data show`."
        )
    shuffled = [people[index] for index in np.random.default_rng(0).permutation(len(people))]
    return dealt(sorted(shuffled, key=len, reverse=True), folds, balance="users")


def dealt(people: Iterable[list[str]], folds: int, balance: Literal["people", "users"] = "people") -> list[list[str]]:
    """The user ids of each fold. Each person in turn joins the first fold that has the fewest people, or users."""
    groups: list[list[str]] = [[] for _ in range(folds)]
    for turn, person in enumerate(people):
        (groups[turn % folds] if balance == "people" else min(groups, key=len)).extend(person)
    return groups


def _by_repetition(data: DataSet, split: SplitConfig) -> list[tuple[np.ndarray, ...]]:
    """The masks of training, validation and test spans for a split by repetition: per user, or all in one."""
    users = data.split.everyone
    if split.users == "held_out":
        users = data.split.test or data.split.val
    reps = data.spans["rep"]
    parts: list[tuple[np.ndarray, ...]] = []
    for user in users:
        own = data.spans_of([user])
        if split.val_reps is None or split.test_reps is None:
            counts = _repetition_counts(data, own)
            fifth = np.maximum(1, counts // 5)
            train = reps < counts - 2 * fifth
            val, test = ~train & (reps < counts - fifth), (reps >= counts - fifth) & (reps < counts)
        else:
            val, test = np.isin(reps, split.val_reps), np.isin(reps, split.test_reps)
            train = ~val & ~test
        part = (own & train, own & val, own & test)
        for name, spans in zip(("training", "validation", "test"), part, strict=True):
            if not spans.any():
                raise InputError(
                    f"split: user {user} has no {name} repetitions (repetitions {reps[own].min()} to "
                    f"{reps[own].max()} exist). Set split.val_reps and split.test_reps, or record more."
                )
        parts.append(part)
    if not parts:
        raise InputError("split.users: the data set holds no users out. Prepare it with --val-users.")
    return parts if split.per_user else [tuple(np.any(parts, axis=0))]


def _repetition_counts(data: DataSet, own: np.ndarray) -> np.ndarray:
    """Per span, how many repetitions of its gesture are to be split, for the user whose spans are `own`.

    Rest that has fewer repetitions than any gesture is split as if it had as many, so that its first ones train.
    """
    counts = np.zeros(len(data.description.classes), np.int64)
    np.maximum.at(counts, data.spans["gesture"][own], data.spans["rep"][own] + 1)
    fewest = min((count for gesture, count in enumerate(counts) if count and gesture != data.rest), default=0)
    if reps := PROTOCOL_REPS.get(data.description.name):
        return np.full(len(own), min(reps, fewest))
    return np.maximum(counts, fewest)[data.spans["gesture"]]
