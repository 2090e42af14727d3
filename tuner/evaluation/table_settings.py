"""Which settings a test's table shows, and each config's values of them."""

from pathlib import Path

from tuner.spaces.distribution import label
from tuner.spaces.document import ConfigTree, flattened
from tuner.spaces.space import overlap
from tuner.store.records import Tested, searches

_BY_FOLD = "by fold"


def shown_settings(configs: list[Tested], results: Path) -> list[dict[str, str]]:
    """Per config, its values of the keys that differ, and of those that were searched if the search is in `results`.

    A part's options count as differing only among the configs that have it.
    """
    values, searched = [_settings(each) for each in configs], _searched_keys(configs, results)
    shown = [
        key
        for key in dict.fromkeys(key for own in values for key in own)
        if len({own[key] for own in values if key in own}) > 1 or any(overlap(key, each) for each in searched)
    ]
    return [{key: own.get(key, "") for key in shown} for own in values]


def _searched_keys(configs: list[Tested], results: Path) -> set[str]:
    """The keys that were drawn for the configs' trials."""
    trials = {(each.origin.search_id, each.origin.trial) for each in configs}
    keys: set[str] = set()
    for folder in searches(results):
        if any(each.origin.search == folder.path.name for each in configs):
            search_id = folder.search().id
            keys.update(key for trial in folder.trials() if (search_id, trial.id) in trials for key in trial.params)
    return keys


def _settings(tested: Tested) -> dict[str, str]:
    folds = [_values(config) for config in tested.fold_configs or [tested.config]]
    values = {key: {own[key] for own in folds if key in own} for own in folds for key in own}
    return {key: own.pop() if len(own) == 1 else _BY_FOLD for key, own in values.items()}


def _values(config: ConfigTree) -> dict[str, str]:
    """`loss.terms` names the terms that act beside `loss.kind`, and `ensemble` counts the configs that vote."""
    loss = config["loss"]
    added = [name for name, options in loss.items() if isinstance(options, dict) and name != loss["kind"]]
    summaries = {"loss.terms": " ".join(added), "ensemble": str(1 + len(config.get("ensemble") or ()))}
    return {key: label(value) for key, value in flattened(config).items() if key != "ensemble"} | summaries
