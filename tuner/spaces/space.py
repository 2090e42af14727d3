"""A search space: a config in which any value may be a distribution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from emg.config import Config
from emg.config.relevance import affects
from emg.errors import InputError
from tuner.spaces.distribution import Distribution, distribution_of
from tuner.spaces.document import ConfigTree, Document, Params, flattened
from tuner.spaces.validation import located

MAX_GRID = 10_000
BUILT_IN = flattened(Config().model_dump())
"""The default of each config key."""
_DESCEND = object()


@dataclass(frozen=True)
class Space:
    """A config tree with the distributions that are searched in it."""

    tree: ConfigTree
    """The config, with each distribution's default in its place."""
    distributions: dict[str, Distribution]
    ring: bool
    """Whether the data set's electrodes form a ring, without which some keys have no effect."""

    @classmethod
    def of(cls, written: ConfigTree, ring: bool, document: Document | None = None) -> "Space":
        """The space that a `config:` section spells. `document` gives errors their file and line."""
        found: dict[str, Distribution] = {}

        def default_of(node: Any, key: str) -> Any:
            with located(document or Document("the search space"), f"config.{key}"):
                distribution = distribution_of(node, BUILT_IN.get(key))
            if distribution is None:
                return _DESCEND
            found[key] = distribution
            return distribution.default

        return cls(_rebuilt(written, default_of), found, ring)

    def filled(self, params: Params) -> ConfigTree:
        """The config tree with `params` in place of the defaults."""
        return _rebuilt(self.tree, lambda _, key: params.get(key, _DESCEND))

    def sample(self, draw: Callable[[str, Distribution], Any]) -> Params:
        """Draw the parameters that can affect the trial, each after those that decide whether it can."""
        params: Params = {}
        settled: set[str] = set()

        def value(key: str) -> Any:
            for name, distribution in self.distributions.items():
                if overlap(key, name) and name not in settled:
                    settled.add(name)
                    if distribution.kind != "sweep" and affects(name, value, self.ring):
                        params[name] = draw(name, distribution)
            return self._values(params).get(key)

        for key in self.distributions:
            value(key)
        return params

    def defaults(self) -> Params:
        return self.sample(lambda _, distribution: distribution.default)

    def can_affect(self, key: str, fixed: Params | None = None) -> bool:
        """Whether `key` matters in any trial that has the `fixed` parameters. Ranges are tried at their ends."""
        fixed = fixed or {}
        values = self._values(fixed)
        deciding: list[str] = []

        def value(asked: str) -> Any:
            deciding.extend(name for name in self.distributions if overlap(asked, name) and name not in fixed)
            return values.get(asked)

        if affects(key, value, self.ring):
            return True
        if not deciding:
            return False
        name = deciding[0]
        return any(self.can_affect(key, fixed | {name: option}) for option in self.distributions[name].values)

    def sweep(self, params: Params) -> dict[str, list[Any]]:
        """What is tried on the trained weights of the trial with `params`. Defaults come first, to win ties."""
        values = self._values(params)
        return {
            key: [found.default, *(value for value in found.values if value != found.default)]
            for key, found in self.distributions.items()
            if found.kind == "sweep" and affects(key, values.get, self.ring)
        }

    def grid(self) -> list[Params]:
        """Every distinct combination, the defaults first."""
        defaults, points = self.defaults(), []
        for point in self._completions({}):
            points.append(point)
            if len(points) > MAX_GRID:
                raise InputError(f"the grid has more than {MAX_GRID} points, which is the limit. Use sampler: tpe.")
        return sorted(points, key=lambda point: point != defaults)

    def _completions(self, fixed: Params) -> Iterator[Params]:
        """The grid points that have the `fixed` parameters."""
        point = self.sample(lambda key, distribution: fixed.get(key, distribution.default))
        key = next((key for key in point if key not in fixed), None)
        if key is None:
            yield point
            return
        found = self.distributions[key]
        for value in found.values if found.listed else range(found.values[0], found.values[1] + 1):
            yield from self._completions(fixed | {key: value})

    def _values(self, params: Params) -> Params:
        """The value of every key in the trial with `params`."""
        return BUILT_IN | flattened(self.filled(params))


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one is a section that holds the other."""
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")


def _rebuilt(node: Any, replacement: Callable[[Any, str], Any], prefix: str = "") -> Any:
    """A copy of a tree in which each part is `replacement(part, dotted key)`, unless that says to `_DESCEND`."""

    def child(part: Any, name: str | int) -> Any:
        replaced = replacement(part, f"{prefix}{name}")
        return _rebuilt(part, replacement, f"{prefix}{name}.") if replaced is _DESCEND else replaced

    if isinstance(node, dict):
        return {name: child(part, name) for name, part in node.items()}
    if isinstance(node, list):
        return [child(part, index) for index, part in enumerate(node)]
    return node
