"""Fitting a space to the data and the time: the values written as `auto`, and choices that the data rules out."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from emg.config import Config, Outside, SplitConfig, Window
from emg.data.people import people_among
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.data.windows import grid_of
from emg.errors import InputError
from emg.evaluation.statistics import ENOUGH_USERS
from tuner.spaces.distribution import label
from tuner.spaces.document import ConfigTree, Document, flattened, note
from tuner.spaces.space import Space, overlap
from tuner.spaces.validation import checked_config, data_checker, located, validated

_FOLDS, _FEWEST_USERS = 3, 5
_MOST_PLAYED = 60  # seconds of recordings that a trial can validate on, per second of the search
_USUAL_SECONDS, _USUAL_WINDOWS = 300, 200_000  # a search of this length trains a trial on this many, over all folds
_FEWEST_WINDOWS, _MOST_PASSES = 16_000, 5
_VALIDATION_STEP_MS = 100


def keys_to_size(document: Document) -> list[str]:
    """The keys of the document's config that are left to be fitted to the data."""
    written = flattened(document.tree["config"])
    return [key for key in ("split.kind", "split.folds", "epoch_windows", "val_every") if written.get(key) == "auto"]


def size_to_data(document: Document, data: DataSet, seconds: float | None) -> None:
    """Replace each `auto` in the document's config by a value that suits the data and the time."""
    _fit_to_outside(document, data)
    written = flattened(document.tree["config"])
    asked = keys_to_size(document)
    if not asked:
        return
    tree = Space.of(document.tree["config"], data.description.ring, document).tree
    window = validated(Window, tree.get("window"), document, "config.window")
    with located(document, "config"):
        grid = grid_of(window, data.description.rate_hz, data.description.kind == "features")

    kind = _split_kind(data) if "split.kind" in asked else written.get("split.kind", "users")
    folds = _folds(data, kind, seconds) if "split.folds" in asked else written.get("split.folds", 1)
    windows = int(grid.count_windows(data.spans["stop"] - data.spans["start"]).sum())
    stride_ms = 1000 * grid.stride / data.description.rate_hz
    values = {
        "split.kind": kind,
        "split.folds": folds,
        "epoch_windows": _epoch_windows(windows, folds if isinstance(folds, int) and folds > 0 else 1, seconds),
        "val_every": 1 if data.description.kind == "features" else max(1, round(_VALIDATION_STEP_MS / stride_ms)),
    }
    for key in asked:
        document.set(f"config.{key}", values[key], document.place(f"config.{key}"))
    if "split.kind" in asked and kind != "users":
        note(f"The data set has no validation users, so it is split by {kind}. That says nothing about strangers.")


def _fit_to_outside(document: Document, data: DataSet) -> None:
    """Without outside users, nothing about them is searched. `cohorts: auto` tries all, and all but each one."""
    config = document.tree["config"]
    if not isinstance(section := config.get("outside"), dict):
        return
    names = [part.name for part in data.outside.cohorts] if data.outside else []
    if section.get("cohorts") == "auto":
        fewer = [[name for name in names if name != left_out] for left_out in names]
        section["cohorts"] = {"choice": [None, *fewer]} if len(names) > 1 else None
    if names:
        return
    defaults = Space.of({"outside": section}, data.description.ring, document).tree["outside"]
    validated(Outside, defaults, document, "config.outside")
    del config["outside"]
    if any(place == "--set" for key, place in document.places.items() if overlap(key, "config.outside")):
        note("The data set has no outside users, so `outside` does nothing. `data combine` adds some.")


def _split_kind(data: DataSet) -> str:
    """The strictest split that the data allows. Where none does, `users` gives the error that helps most."""
    kinds = ("users", "repetitions", "rows") if data.description.kind == "features" else ("users", "repetitions")
    for kind in kinds:
        with suppress(InputError):
            folds_of(data, SplitConfig.model_validate({"kind": kind}))
            return kind
    return "users"


def _folds(data: DataSet, kind: object, seconds: float | None) -> int:
    """Cross-validation scores the training users too. That is done if the others are few, and if there is the time."""
    recorded_s = data.recordings["length"].sum() / data.description.rate_hz
    too_slow = recorded_s > _MOST_PLAYED * (seconds or _USUAL_SECONDS)
    if kind != "users" or len(data.split.val) >= (_FEWEST_USERS if too_slow else ENOUGH_USERS):
        return 1
    return max(1, min(_FOLDS, len(people_among(data, data.split.train + data.split.val))))


def _epoch_windows(windows_in_data: int, folds: int, seconds: float | None) -> int:
    """More time is shared evenly between longer trials and more of them, until the data has no more to teach."""
    affordable = _USUAL_WINDOWS * math.sqrt((seconds or _USUAL_SECONDS) / _USUAL_SECONDS) / folds
    return int(round(max(_FEWEST_WINDOWS, min(affordable, _MOST_PASSES * windows_in_data)), -3))


def drop_unfit_choices(document: Document, data: DataSet) -> None:
    """Take the choices that cannot run on `data` out of the document's config, and say which they were.

    If none of a key's choices can run, they all stay, so that the check of the space gives the reason.
    """
    written, check = document.tree["config"], data_checker(data, Document(""), "")
    for key, found in Space.of(written, data.description.ring, document).distributions.items():
        if not found.listed or found.inner:
            continue
        space = Space.of(written, data.description.ring, document)
        configs = [checked_config(space.filled({key: value}), document, "config") for value in found.values]
        reasons = [_refusal(check, config) for config in configs]
        fit = [value for value, reason in zip(found.values, reasons, strict=True) if reason is None]
        if not fit or fit == found.values:
            continue
        _node(written, key).update({found.kind: fit, "default": found.default if found.default in fit else fit[0]})
        for value, reason in zip(found.values, reasons, strict=True):
            if reason:
                note(f"Left out {key}={label(value)}, which this data set rules out. {reason}")


def _refusal(check: Callable[[Config], None], config: Config) -> str | None:
    try:
        check(config)
    except InputError as error:
        return str(error).lstrip(".")
    return None


def _node(tree: ConfigTree, key: str) -> Any:
    node: Any = tree
    for name in key.split("."):
        node = node[int(name) if isinstance(node, list) else name]
    return node
