"""Is one config better than another? Every rule that compares the same users in pairs is here.

There are three questions, and a wrong answer costs something else in each:

- `is_far_behind`: may a trial be pruned? A mistake loses one trial of many, so the bar is low.
- `expected_lead`: should a trial win in place of a default? That is a choice, and claims nothing. Spaces with
  `must_beat_baseline` ask the stricter `is_worth_choosing`.
- `first_proven` and `statistics.compare`: is it proven better? `status`, `compare` and `test` claim nothing else.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import chain, starmap
from typing import Self

from emg.evaluation.statistics import ALPHA, Comparison, Pairs, first_better, lead
from tuner.spaces.document import ConfigTree, flattened

_FEWEST_USERS_TO_PRUNE = 3
_STANDARD_ERRORS_TO_PRUNE = 1.5
_LEAST_LEAD = 0.0025
_SPREAD_OF_LEADS = 0.02
"""The standard deviation of true leads over a default, chosen on the cohorts of benchmarks/replay."""


def is_far_behind(pairs: Pairs) -> bool:
    """Whether a config trails the other by more than the noise."""
    if len(pairs.config) < _FEWEST_USERS_TO_PRUNE:
        return False
    change, error = lead(pairs)
    return -change > _STANDARD_ERRORS_TO_PRUNE * error


def expected_lead(pairs: Pairs, picked_among: int, usual_lead: float = 0) -> float:
    """How far a config is expected to lead a default on other users.

    The measured lead is shrunk towards the `usual_lead` of such configs. It counts for less the more it varies between
    users, and the more configs this one was `picked_among`, since the best of many leads by luck alone. A lead that
    is beyond such luck shows that this config differs from the default by more than most do, and is shrunk less.
    """
    change, error = lead(pairs)
    if len(pairs.config) < 2:
        error = _SPREAD_OF_LEADS
    noise = error**2 * (1 + math.log(max(1, picked_among)))
    surprise = change - usual_lead
    variance = max(_SPREAD_OF_LEADS**2, surprise**2 - 2 * noise)  # the best of n is about √(2 ln n) errors up
    return usual_lead + surprise * variance / (variance + noise)


def is_worth_choosing(pairs: Pairs, picked_among: int) -> bool:
    """Whether a config leads a default by a quarter of a point, and by more than luck would give it.

    The best of many configs leads by luck alone, so the bar is Student's t with Bonferroni's correction for how many
    it was `picked_among`. That is 0 for a config that was named beforehand, which needs only the quarter of a point.
    """
    from scipy.special import stdtrit  # slow to import, and `status` seldom needs it

    (change, error), users = lead(pairs), len(pairs.config)
    by_luck = error * float(stdtrit(users - 1, 1 - ALPHA / picked_among)) if picked_among and users > 1 else 0
    return change >= max(by_luck, _LEAST_LEAD)


def first_proven(contests: Mapping[int, Pairs], among: Iterable[int]) -> int | None:
    """The first of some trials that `statistics.compare` finds better, if it compares all `contests` by trial."""
    trials = list(contests)
    found = first_better(list(contests.values()), [trials.index(trial) for trial in among if trial in contests])
    return None if found is None else trials[found]


class BaselineComparison(Comparison):
    """How a config differs from its baseline, in its scores and in its settings."""

    changes: list[str]
    """The config keys whose values differ."""

    @classmethod
    def of(cls, comparison: Comparison, configs: Iterable[tuple[ConfigTree, ConfigTree]]) -> Self:
        """`configs` pairs the config with its baseline: once, or for each fold."""
        return cls(**dict(comparison), changes=list(dict.fromkeys(chain(*starmap(_changed_keys, configs)))))


def _changed_keys(config: ConfigTree, baseline: ConfigTree) -> list[str]:
    theirs = flattened(baseline)
    changed = [key for key, value in flattened(config).items() if key in theirs and value != theirs[key]]
    return [*changed, "ensemble"] if config.get("ensemble") and not baseline.get("ensemble") else changed
