"""A search space: a config in which any value may be a distribution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from emg.config import Config
from emg.config.relevance import affects
from emg.errors import InputError
from tuner.spaces.constraints import Constraint
from tuner.spaces.distribution import Distribution, Draw, distribution_of
from tuner.spaces.document import DESCEND, ConfigTree, Document, Params, flattened, rebuilt
from tuner.spaces.validation import located

MAX_GRID = 10_000
BUILT_IN = flattened(Config().model_dump())
"""The default of each config key."""


@dataclass(frozen=True)
class Space:
    """A config tree with the distributions that are searched in it."""

    tree: ConfigTree
    """The config, with each distribution's default in its place."""
    distributions: dict[str, Distribution]
    ring: bool
    """Whether the data set's electrodes form a ring, without which some keys have no effect."""
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(
        cls, written: ConfigTree, ring: bool, document: Document | None = None, constraints: Sequence[str] = ()
    ) -> "Space":
        """The space that a `config:` section spells. `document` gives errors their file and line."""
        found: dict[str, Distribution] = {}
        document, parsed = document or Document("the search space"), []
        for index, text in enumerate(constraints):
            with located(document, f"search.constraints.{index}"):
                parsed.append(Constraint(text))

        def default_of(node: Any, key: str) -> Any:
            with located(document, f"config.{key}"):
                distribution = distribution_of(node, BUILT_IN.get(key))
            if distribution is None:
                return DESCEND
            found[key] = distribution
            return distribution.default

        return cls(rebuilt(written, default_of), found, ring, tuple(parsed))

    def filled(self, params: Params) -> ConfigTree:
        """The config tree with `params` in place of the defaults."""
        return rebuilt(self.tree, lambda _, key: params.get(key, DESCEND))

    def sample(self, draw: Draw) -> Params:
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

    def defaults(self, but: Params | None = None) -> Params:
        """The parameters that can affect the trial: those of `but`, and otherwise the defaults."""
        return self.sample(lambda key, found: (but or {}).get(key, found.default))

    def point_of(self, values: Params) -> Params | None:
        """Those of a trial's `values` that are drawn here. None if one is missing, or is not among those searched."""
        point = self.sample(
            lambda key, found: values[key] if key in values and found.holds(values[key]) else found.default
        )
        return point if all(key in values and values[key] == value for key, value in point.items()) else None

    def broken_constraint(self, params: Params) -> Constraint | None:
        """The first constraint that the trial with `params` breaks. It is not held to keys that cannot affect it."""
        if not self.constraints:
            return None
        values = self._values(params)
        keys = {key for constraint in self.constraints for key in constraint.keys}
        acting = {key: values[key] for key in keys if key in values and affects(key, values.get, self.ring)}
        return next((constraint for constraint in self.constraints if not constraint.holds(acting)), None)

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
        """Every distinct combination that the constraints allow, the defaults first."""
        defaults, points = self.defaults(), list(islice(self._completions({}), MAX_GRID + 1))
        if len(points) > MAX_GRID:
            raise InputError(f"the grid has more than {MAX_GRID} points, which is the limit. Use sampler: tpe.")
        allowed = [point for point in points if not self.broken_constraint(point)]
        return sorted(allowed, key=lambda point: point != defaults)

    def _completions(self, fixed: Params) -> Iterator[Params]:
        """The grid points that have the `fixed` parameters."""
        point = self.defaults(but=fixed)
        key = next((key for key in point if key not in fixed), None)
        if key is None:
            yield point
            return
        for value in self.distributions[key].every_value():
            yield from self._completions(fixed | {key: value})

    def _values(self, params: Params) -> Params:
        """The value of every key in the trial with `params`."""
        return BUILT_IN | flattened(self.filled(params))


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one is a section that holds the other."""
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")
