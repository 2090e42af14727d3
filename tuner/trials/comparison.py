"""Comparing configs with their baselines, as `test` and `compare` both do."""

from collections.abc import Sequence
from dataclasses import dataclass

from emg.config import Objective
from emg.evaluation.statistics import Comparison, Pairs, compare
from tuner.spaces.document import ConfigTree, flattened


@dataclass(frozen=True)
class Contender:
    """A config, the objective that it is judged by, and each user's balanced accuracy with it."""

    config: ConfigTree
    objective: Objective
    accuracies: dict[str, float]


class BaselineComparison(Comparison):
    """How a config differs from its baseline, in its scores and in its settings."""

    changes: list[str]
    """The config keys whose values differ."""


def compare_with_baselines(contests: Sequence[tuple[Contender, Contender]]) -> list[BaselineComparison]:
    """One comparison per config and its baseline, corrected for how many there are."""
    comparisons = compare([Pairs.of(own.accuracies, other.accuracies, own.objective) for own, other in contests])
    return [
        BaselineComparison(**dict(comparison), changes=_changed_keys(own.config, other.config))
        for comparison, (own, other) in zip(comparisons, contests, strict=True)
    ]


def _changed_keys(config: ConfigTree, baseline: ConfigTree) -> list[str]:
    theirs = flattened(baseline)
    changed = [key for key, value in flattened(config).items() if key in theirs and value != theirs[key]]
    return [*changed, "ensemble"] if config.get("ensemble") and not baseline.get("ensemble") else changed
