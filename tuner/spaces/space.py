"""A search space: a config in which any value may be a distribution."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from emg.config import Config
from emg.errors import InputError
from emg.relevance import affects
from tuner.spaces.distribution import Distribution, distribution_of
from tuner.spaces.document import Document, flattened
from tuner.spaces.validation import located

MAX_GRID = 10_000
_BUILT_IN = flattened(Config().model_dump())


@dataclass(frozen=True)
class Space:
    """`tree` holds each distribution's default in its place. `ring` is the data set's."""

    tree: dict[str, Any]
    distributions: dict[str, Distribution]
    ring: bool

    @classmethod
    def of(cls, written: dict[str, Any], ring: bool, document: Document | None = None) -> "Space":
        found: dict[str, Distribution] = {}

        def visit(node: Any, key: str) -> Any:
            with located(document or Document("the search space"), f"config.{key}".rstrip(".")):
                distribution = distribution_of(node, _BUILT_IN.get(key)) if key else None
            if distribution:
                found[key] = distribution
                return distribution.default
            if isinstance(node, dict):
                return {name: visit(value, f"{key}.{name}".lstrip(".")) for name, value in node.items()}
            return (
                [visit(item, f"{key}.{index}") for index, item in enumerate(node)] if isinstance(node, list) else node
            )

        return cls(visit(written, ""), found, ring)

    def filled(self, params: dict[str, Any]) -> dict[str, Any]:
        """The config tree with `params` in place of the defaults."""

        def visit(node: Any, key: str) -> Any:
            if key in params:
                return params[key]
            if isinstance(node, dict):
                return {name: visit(value, f"{key}.{name}".lstrip(".")) for name, value in node.items()}
            return (
                [visit(item, f"{key}.{index}") for index, item in enumerate(node)] if isinstance(node, list) else node
            )

        return visit(self.tree, "")

    def sample(self, draw: Callable[[str, Distribution], Any]) -> dict[str, Any]:
        """Draw the parameters that can affect the trial, each after those that decide whether it can."""
        params: dict[str, Any] = {}
        settled: set[str] = set()

        def value(key: str) -> Any:
            for name, distribution in self.distributions.items():
                related = f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.")
                if related and name not in settled:
                    settled.add(name)
                    if distribution.kind != "sweep" and affects(name, value, self.ring):
                        params[name] = draw(name, distribution)
            return flattened(self.filled(params)).get(key, _BUILT_IN.get(key))

        for key in self.distributions:
            value(key)
        return params

    def defaults(self) -> dict[str, Any]:
        return self.sample(lambda _, distribution: distribution.default)

    def sweep(self, params: dict[str, Any]) -> dict[str, list[Any]]:
        """What is tried on the trained weights of the trial with `params`. Defaults come first, to win ties."""
        values = _BUILT_IN | flattened(self.filled(params))
        return {
            key: sorted(found.values, key=partial(operator.ne, found.default))
            for key, found in self.distributions.items()
            if found.kind == "sweep" and affects(key, values.get, self.ring)
        }

    def grid(self) -> list[dict[str, Any]]:
        """Every distinct combination, the defaults first."""
        defaults, points = self.defaults(), []
        for point in self._completions({}):
            points.append(point)
            if len(points) > MAX_GRID:
                raise InputError(f"the grid has more than {MAX_GRID} points, which is the limit. Use sampler: tpe.")
        return sorted(points, key=lambda point: point != defaults)

    def _completions(self, fixed: dict[str, Any]) -> Iterator[dict[str, Any]]:
        point = self.sample(lambda key, distribution: fixed.get(key, distribution.default))
        key = next((key for key in point if key not in fixed), None)
        if key is None:
            yield point
            return
        found = self.distributions[key]
        for value in found.values if found.listed else range(found.values[0], found.values[1] + 1):
            yield from self._completions(fixed | {key: value})
