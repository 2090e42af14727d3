"""A value that is searched: a choice, a range, or a sweep on trained weights."""

import difflib
import itertools
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from emg.errors import InputError, did_you_mean
from tuner.spaces.document import DESCEND, rebuilt
from tuner.spaces.steps_in_words import is_steps, steps_text

_LISTS = ("choice", "sweep")
KINDS = (*_LISTS, "uniform", "loguniform", "int", "logint")
Draw = Callable[[str, "Distribution"], Any]
"""Gives a value for a dotted key from its distribution."""


@dataclass(frozen=True)
class Distribution:
    """The values that one config key may take in a search."""

    kind: str
    values: list[Any]
    """The choices, or the two ends. A choice with ranges inside it stands here with their defaults and their ends."""
    default: Any
    step: float | None = None
    options: list[Any] = field(default_factory=list)
    """The choices as written, if ranges stand inside them."""
    inner: dict[str, "Distribution"] = field(default_factory=dict)
    """Those ranges, by their dotted keys within `options`, such as `1` or `1.trp.margin`."""

    @property
    def listed(self) -> bool:
        return self.kind in _LISTS

    @property
    def whole(self) -> bool:
        return self.kind.endswith("int")

    @property
    def log(self) -> bool:
        return self.kind.startswith("log")

    @property
    def size(self) -> float:
        """How many values there are, which may be infinitely many."""
        if self.inner:
            sizes = ([each.size for each in self._within(index).values()] for index in range(len(self.options)))
            return sum(map(math.prod, sizes))
        if self.listed:
            return len(self.values)
        return round((self.values[1] - self.values[0]) / (self.step or 1)) + 1 if self.step or self.whole else math.inf

    def every_value(self) -> Iterator[Any]:
        """For a grid, so `size` must be finite."""
        if self.inner:
            for index in range(len(self.options)):
                ranges = self._within(index)
                for values in itertools.product(*(each.every_value() for each in ranges.values())):
                    yield self.option(index, dict(zip(ranges, values, strict=True)))
        elif self.listed:
            yield from self.values
        else:
            yield from (self.nearest(self.values[0] + n * (self.step or 1)) for n in range(int(self.size)))

    def nearest(self, number: float) -> float:
        """The value of a range that is nearest to `number`."""
        low, high = self.values
        if self.step:
            number = without_rounding_error(low + round((number - low) / self.step) * self.step)
        return min(max(round(number) if self.whole else number, low), high)

    def place(self, number: float) -> float:
        """Where `number` lies on a range's scale: 0 at its low end, and 1 at its high end."""
        low, high, number = (math.log(each) if self.log else each for each in (*self.values, number))
        return (number - low) / (high - low)

    def at(self, place: float) -> float:
        """The number at that `place`, which may be beyond an end."""
        low, high = self.values
        return low * (high / low) ** place if self.log else low + (high - low) * place

    def holds(self, value: Any) -> bool:
        if self.inner:
            return bool(self.draws_for("", value))
        if self.listed:
            return value in self.values
        return _is_number(value, self.whole) and self.nearest(value) == value

    def option(self, index: int, given: dict[str, Any]) -> Any:
        """One of `options`, in which the ranges have the `given` values, or else their defaults."""
        values = {key: each.default for key, each in self.inner.items()} | given
        return rebuilt(self.options, lambda _, key: values.get(key, DESCEND))[index]

    def drawn(self, key: str, draw: Draw) -> Any:
        """A value. `draw` is asked only for plain choices and ranges: first an option, then the ranges inside it."""
        if not self.inner:
            return draw(key, self)
        index = self.options.index(draw(key, self._of_options))
        ranges = self._within(index)
        return self.option(index, {name: each.drawn(f"{key}.{name}", draw) for name, each in ranges.items()})

    def draws_for(self, key: str, value: Any) -> dict[str, tuple["Distribution", Any]]:
        """What `draw` would have to answer for `drawn` to give `value`. Empty if nothing would."""
        if not self.inner:
            if not self.holds(value):
                return {}
            return {key: (self, self.values[self.values.index(value)] if self.listed else value)}
        parts: dict[str, Any] = {}

        def note_part(part: Any, name: str) -> Any:
            parts[name] = part
            return DESCEND

        rebuilt([value] * len(self.options), note_part)
        for index, option in enumerate(self.options):
            ranges = self._within(index)
            inside = [each.draws_for(f"{key}.{name}", parts.get(name)) for name, each in ranges.items()]
            if all(inside) and self.option(index, {name: parts.get(name) for name in ranges}) == value:
                return {key: (self._of_options, option)} | {k: v for each in inside for k, v in each.items()}
        return {}

    @property
    def _of_options(self) -> "Distribution":
        return Distribution(self.kind, self.options, self.options[0])

    def _within(self, index: int) -> dict[str, "Distribution"]:
        return {key: each for key, each in self.inner.items() if key.partition(".")[0] == str(index)}


def without_rounding_error(number: float) -> float:
    """0.3 for 0.1 + 0.2."""
    return number if isinstance(number, int) else float(f"{number:.14g}")


def label(value: Any) -> str:
    """A value in full, as Optuna and MLflow store a choice."""
    if isinstance(value, str):
        return value
    return "inf" if value == math.inf else json.dumps(value)


def shown(value: Any) -> str:
    """A value as people read it, with a number cut to three digits and signal steps in words."""
    if is_steps(value):
        return steps_text(value)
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
    beside = ["default", "step"] if kind in ("uniform", "int") else ["default"]
    for key in node.keys() - {kind, *beside}:
        raise InputError(f"a {kind} takes only `{'` and `'.join(beside)}` beside it, not '{key}'.")
    if not isinstance(values, list) or not values:
        raise InputError(f"{kind} needs a list, such as {{{kind}: [1, 2]}}.")
    found = Distribution(kind, values, node.get("default", built_in), node.get("step"))
    if found.listed:
        if len(set(map(label, values))) < len(values):
            raise InputError(f"{kind} lists a value twice: {values}.")
        found = _with_inner_ranges(found)
        middle = found.values[0]
    else:
        middle = _checked_middle(found)
    if found.holds(found.default):
        is_listed = found.listed and not found.inner
        return replace(found, default=values[values.index(found.default)] if is_listed else found.default)
    if "default" in node:
        steps = f" in steps of {found.step}" if found.step else ""
        raise InputError(f"the default {node['default']!r} is not in {kind} {values}{steps}.")
    return replace(found, default=middle)


def _with_inner_ranges(found: Distribution) -> Distribution:
    inner: dict[str, Distribution] = {}

    def note_range(node: Any, key: str) -> Any:
        if (distribution := distribution_of(node, None)) is None:
            return DESCEND
        if "sweep" in (found.kind, distribution.kind):
            raise InputError("a sweep lists plain values, and cannot stand inside a choice.")
        inner[key] = distribution
        return node

    rebuilt(found.values, note_range)
    if not inner:
        return found
    found = replace(found, options=found.values, inner=inner)
    examples = [found.option(index, {}) for index in range(len(found.options))]
    for key, each in inner.items():
        examples += [found.option(int(key.partition(".")[0]), {key: end}) for end in each.values]
    return replace(found, values=list({label(example): example for example in examples}.values()))


def _checked_middle(found: Distribution) -> float:
    if len(found.values) != 2 or not all(_is_number(end, found.whole) for end in found.values):
        numbers = "whole numbers" if found.whole else "finite numbers, with a point for decimals"
        raise InputError(f"{found.kind} needs [low, high], two {numbers}; not {found.values}.")
    (low, high), step = found.values, found.step
    if low >= high:
        raise InputError(f"{found.kind} needs low below high, not {found.values}.")
    if found.log and low <= 0:
        raise InputError(f"{found.kind} needs a low end above 0, not {low}.")
    if step is not None:
        if not (_is_number(step, found.whole) and step > 0):
            raise InputError(f"step must be a {'whole ' * found.whole}number above 0, not {step!r}.")
        if not 1 <= (steps := without_rounding_error((high - low) / step)) < 1e12 or abs(steps - round(steps)) > 1e-9:
            raise InputError(f"steps of {step} do not lead from {low} to {high}. Move an end, or change the step.")
    return found.nearest(math.sqrt(low) * math.sqrt(high) if found.log else low / 2 + high / 2)


def _is_number(value: Any, whole: bool) -> bool:
    return type(value) in ((int,) if whole else (int, float)) and math.isfinite(value)
