"""A value that is searched: a choice, a range, or a sweep on trained weights."""

import difflib
import json
import math
from dataclasses import dataclass
from typing import Any

from emg.errors import InputError, did_you_mean

_LISTS = ("choice", "sweep")
KINDS = (*_LISTS, "uniform", "loguniform", "int", "logint")


@dataclass(frozen=True)
class Distribution:
    """The values that one config key may take in a search."""

    kind: str
    values: list[Any]
    """The choices, or the two ends."""
    default: Any

    @property
    def listed(self) -> bool:
        return self.kind in _LISTS

    @property
    def whole(self) -> bool:
        return self.kind.endswith("int")

    @property
    def log(self) -> bool:
        return self.kind.startswith("log")

    def holds(self, value: Any) -> bool:
        if self.listed:
            return value in self.values
        return _is_number(value, self.whole) and self.values[0] <= value <= self.values[1]


def label(value: Any) -> str:
    """A value in full, as Optuna and MLflow store a choice."""
    if isinstance(value, str):
        return value
    return "inf" if value == math.inf else json.dumps(value)


def shown(value: Any) -> str:
    """A value as people read it, with a number cut to three digits."""
    return f"{value:.3g}" if isinstance(value, float) and abs(value) < 1000 else label(value)


def distribution_of(node: Any, built_in: Any) -> Distribution | None:
    """The distribution that `node` spells, if it is one. Without a default, it is `built_in` if that fits."""
    if not isinstance(node, dict):
        return None
    kinds = [key for key in node if key in KINDS]
    if not kinds:
        for key, value in node.items():
            misspelt = isinstance(value, list) and difflib.get_close_matches(key, KINDS, cutoff=0.8)
            if misspelt or ("default" in node and key != "default"):
                raise InputError(f"unknown distribution '{key}'. {did_you_mean(key, KINDS)}")
        return None
    kind, values = kinds[0], node[kinds[0]]
    for key in node.keys() - {kind, "default"}:
        raise InputError(f"a {kind} takes only `default` beside it, not '{key}'.")
    if not isinstance(values, list) or not values:
        raise InputError(f"{kind} needs a list, such as {{{kind}: [1, 2]}}.")
    found = Distribution(kind, values, node.get("default", built_in))
    if found.listed:
        if len(set(map(label, values))) < len(values):
            raise InputError(f"{kind} lists a value twice: {values}.")
        middle = values[0]
    else:
        middle = _checked_middle(found)
    if found.holds(found.default):
        return Distribution(kind, values, values[values.index(found.default)] if found.listed else found.default)
    if "default" in node:
        raise InputError(f"the default {node['default']!r} is not in {kind} {values}.")
    return Distribution(kind, values, middle)


def _checked_middle(found: Distribution) -> float:
    if len(found.values) != 2 or not all(_is_number(end, found.whole) for end in found.values):
        numbers = "whole numbers" if found.whole else "finite numbers, with a point for decimals"
        raise InputError(f"{found.kind} needs [low, high], two {numbers}; not {found.values}.")
    low, high = found.values
    if low >= high:
        raise InputError(f"{found.kind} needs low below high, not {found.values}.")
    if found.log and low <= 0:
        raise InputError(f"{found.kind} needs a low end above 0, not {low}.")
    middle = math.sqrt(low) * math.sqrt(high) if found.log else low / 2 + high / 2
    return round(middle) if found.whole else middle


def _is_number(value: Any, whole: bool) -> bool:
    return type(value) in ((int,) if whole else (int, float)) and math.isfinite(value)
