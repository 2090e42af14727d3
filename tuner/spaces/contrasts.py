"""The contrasts by which a space's settings are measured: one value against the default, with all else the same."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from emg.config import SWEEPABLE
from tuner.spaces.distribution import Distribution, label
from tuner.spaces.document import Params
from tuner.spaces.space import Space, overlap

Point = tuple[tuple[str, str], ...]
"""A point of the space in a form that can be looked up: its keys that are not at their defaults, with their labels."""
_SWEPT_VALUES = 5  # of a range that needs no training


@dataclass(frozen=True)
class Contrast:
    """One value of a setting against its default. Both are tried `under` the choices that make the setting act."""

    key: str
    value: Any
    default: Any
    under: Params

    @property
    def changes(self) -> Params:
        return self.under | {self.key: self.value}


@dataclass(frozen=True)
class Training:
    """The `changes` to the defaults that are trained, and the `variations` that are then tried on those weights."""

    changes: Params
    variations: list[Params]


class Design:
    """The contrasts of a space, or of those of its settings that `keys` name, and the trainings that they take."""

    def __init__(self, space: Space, keys: Sequence[str] = ()) -> None:
        # Here a sweep is a choice like any other: no value of it is picked by its score.
        choices = {
            key: replace(found, kind="choice") if found.listed else found for key, found in space.distributions.items()
        }
        self._space = replace(space, distributions=choices)
        self.keys = [key for key in choices if not keys or any(overlap(key, asked) for asked in keys)]

    def point(self, values: Params) -> Point:
        """The point of a trial with these `values`. Those that cannot affect it are ignored."""
        return tuple(sorted((key, label(value)) for key, value in self.changes_in(values).items()))

    def changes_in(self, values: Params) -> Params:
        """Those of `values` that act, and are not the defaults."""
        distributions, acting = self._space.distributions, self._space.defaults(but=values)
        return {key: value for key, value in acting.items() if value != distributions[key].default}

    @cached_property
    def conditions(self) -> dict[str, Params]:
        """Per key that can act at all, the fewest changes to the defaults that make it."""
        wanted = [key for key in self._space.distributions if self._space.can_affect(key)]
        conditions: dict[str, Params] = {}
        queue = deque([Params()])
        while queue and len(conditions) < len(wanted):
            changes = queue.popleft()
            acting = self._space.defaults(but=changes)
            conditions = {key: changes for key in acting if key not in changes} | conditions
            queue += [
                changes | {key: value}
                for key in acting
                if key not in changes
                for value in _values_to_try(key, self._space.distributions[key])
            ]
        return conditions

    def contrast(self, key: str, value: Any) -> Contrast:
        return Contrast(key, value, self._space.distributions[key].default, self.conditions.get(key, {}))

    @cached_property
    def contrasts(self) -> list[Contrast]:
        """Those of the wanted settings and of the choices that they act under, in the order of the space."""
        under = [choice for key in self.keys for choice in self.conditions.get(key, {}).items()]
        return [
            self.contrast(key, value)
            for key, found in self._space.distributions.items()
            for value in _values_to_try(key, found)
            if key in self.keys or (key, value) in under
        ]

    @cached_property
    def trainings(self) -> dict[Point, Training]:
        """What one seed takes, in order: the defaults, one value of each setting, and then the other values."""
        by_key = [[each for each in self.contrasts if each.key == key] for key in self.conditions]
        by_key = [sorted(own, key=self._distance, reverse=True) for own in by_key]
        trainings = {Point(): Training({}, [])}
        for contrast in filter(None, chain.from_iterable(zip_longest(*by_key))):
            for changes in (contrast.under, contrast.changes):
                training = trainings.setdefault(self.trained_point(changes), Training(_trained(changes), []))
                variation = {key: value for key, value in changes.items() if key in SWEEPABLE}
                if variation and variation not in training.variations:
                    training.variations.append(variation)
        return trainings

    def trained_point(self, changes: Params) -> Point:
        """The point of the training whose weights serve for `changes`."""
        return self.point(_trained(changes))

    def _distance(self, contrast: Contrast) -> float:
        """How far the value is from the default, where that has a meaning. The furthest should show most."""
        found = self._space.distributions[contrast.key]
        if found.listed:
            return 0
        return abs(np.log(contrast.value / found.default) if found.log else contrast.value - found.default)


def _trained(changes: Params) -> Params:
    return {key: value for key, value in changes.items() if key not in SWEEPABLE}


def _values_to_try(key: str, found: Distribution) -> list[Any]:
    """Every choice and both ends of a range, but for the default. A range that needs no training gets more values."""
    values = found.values
    if key in SWEEPABLE and not found.listed:
        between = (np.geomspace if found.log else np.linspace)(values[0], values[1], _SWEPT_VALUES)[1:-1]
        rounded = [round(value) if found.whole else float(f"{value:.2g}") for value in between]
        values = list(dict.fromkeys([values[0], *filter(found.holds, rounded), values[1]]))
    return [value for value in values if value != found.default]
