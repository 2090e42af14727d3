"""What a chart shows; `figures` draws it. All text is literal."""

import colorsys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

BLUE, ORANGE, GREEN, RED, GREY, INK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#a9b1ba", "#1c2530"
PURPLE = "#5b3794"
_PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", PURPLE, "#8c6d31", INK, "#b5bd22")


@dataclass(frozen=True)
class Series:
    """Points that are drawn in one colour and style."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    colour: str
    style: Literal["dots", "diamonds", "crosses", "rings", "line", "dashes", "steps", "joined"] = "dots"
    notes: Sequence[str] = ()
    """What pointing at each point tells."""
    intervals: Sequence[tuple[float, float] | None] = ()
    labels: Sequence[str] = ()
    """What is written beside each point."""


@dataclass(frozen=True)
class Axis:
    """An axis of a panel. One without a title has no meaningful unit, and is drawn bare."""

    title: str = ""
    log: bool = False
    whole: bool = False
    ticks: dict[float, str] = field(default_factory=dict)
    span: tuple[float, float] | None = None


@dataclass(frozen=True)
class Panel:
    """Series on one pair of axes."""

    series: list[Series]
    x: Axis = Axis()
    y: Axis = Axis()
    title: str = ""


@dataclass(frozen=True)
class Chart:
    """The base of all charts. By itself it stands for one that cannot be drawn, and the caption says why."""

    title: str
    caption: str
    """How to read it, and how it was made."""
    answer: str = field(default="", kw_only=True)
    """What it shows, in a sentence."""


@dataclass(frozen=True)
class Plot(Chart):
    """A chart of points and lines, in one or more panels."""

    panels: list[Panel]
    small: bool = False
    """Small multiples, which share one legend."""


@dataclass(frozen=True)
class Bars(Chart):
    """The users' balanced accuracies, worst first, with `levels` to mark across them. All are fractions."""

    users: dict[str, float]
    levels: dict[str, float]
    baseline: dict[str, float]
    """The baseline's accuracies, to mark on the bars."""


@dataclass(frozen=True)
class Heat(Chart):
    """A heat map.

    `values` is shaped (rows, columns), with NaN for a blank. A `span` that starts below 0 is centred on it.
    """

    rows: list[str]
    columns: list[str]
    values: np.ndarray
    row_title: str
    column_title: str
    value_title: str
    span: tuple[float, float] = (0, 100)


@dataclass(frozen=True)
class Custom(Chart):
    """A chart of a kind of its own. `draw` is given an empty `ChartFigure`."""

    draw: Callable[[Any], None]


def colours(count: int) -> list[str]:
    """Distinct colours: a palette that starts colour-blind safe, or hues around the wheel if that is too short."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    shades = (colorsys.hls_to_rgb(index / count, (0.35, 0.6)[index % 2], 0.7) for index in range(count))
    return ["#" + bytes(round(255 * part) for part in shade).hex() for shade in shades]
