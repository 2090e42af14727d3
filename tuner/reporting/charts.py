"""What a chart shows; `figures` draws it. All text is literal."""

import colorsys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

BLUE, ORANGE, GREEN, RED, GREY, INK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#a9b1ba", "#1c2530"
PURPLE = "#5b3794"
SHADES = ("#f7fbff", "#8fc1e0", "#08306b")
_PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", PURPLE, "#8c6d31", INK, "#b5bd22")
_LEGEND_ENTRIES = 20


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

    @property
    def whiskers(self) -> np.ndarray:
        """How far the intervals reach below and above, shaped (2, points); NaN where there is none."""
        ends = np.array([each or (np.nan, np.nan) for each in self.intervals])
        return np.abs(ends.T - np.array(self.y))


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

    @property
    def has_legend(self) -> bool:
        return len(self.series) <= _LEGEND_ENTRIES

    @property
    def dot_size(self) -> float:
        return 9 if sum(len(each.x) for each in self.series) < 100 else 5


@dataclass(frozen=True)
class Chart:
    """The base of all charts. By itself it stands for one that cannot be drawn, and the caption says why."""

    title: str
    caption: str


@dataclass(frozen=True)
class Plot(Chart):
    """A chart of points and lines, in one or more panels."""

    panels: list[Panel]
    small: bool = False
    """Small multiples, which share one legend."""


@dataclass(frozen=True)
class Bars(Chart):
    """A bar chart of percentages, with `levels` to mark across them."""

    names: list[str]
    values: list[float]
    name_title: str
    value_title: str
    levels: dict[str, float] = field(default_factory=dict)
    baseline: dict[str, float] = field(default_factory=dict)
    """The baseline's value by name, to mark on each bar."""


class ForestRow(NamedTuple):
    """One estimate of a forest plot."""

    name: str
    value: float
    interval: tuple[float, float]
    group: str


@dataclass(frozen=True)
class Forest(Chart):
    """A forest plot: changes with their intervals, one below the other, and a band of ±`margin` around no change."""

    rows: list[ForestRow]
    colours: dict[str, str]
    """By group."""
    value_title: str
    margin: float

    def groups(self) -> Iterator[Series]:
        """Each group's changes as a series, whose x is the number of the row."""
        for group, colour in self.colours.items():
            if places := [place for place, row in enumerate(self.rows) if row.group == group]:
                names, values, intervals, _ = zip(*(self.rows[place] for place in places), strict=True)
                yield Series(group, places, values, colour, notes=names, intervals=intervals)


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

    @property
    def colours(self) -> list[str]:
        return ["#a63603", "#ffffff", "#08306b"] if self.span[0] < 0 else list(SHADES)

    @property
    def has_numbers(self) -> bool:
        return len(self.columns) <= 20 and len(self.rows) <= 25


@dataclass(frozen=True)
class Parallel(Chart):
    """Parallel coordinates. Each of `groups` holds lines: their note, and their height from 0 to 1 on each axis."""

    axes: list[Axis]
    groups: list[tuple[str, str, dict[str, list[float]]]]
    """Name, colour and lines, the backmost first."""


class Interval(NamedTuple):
    """A time during which one lane of a timeline is marked."""

    lane: int
    start_s: float
    length_s: float


@dataclass(frozen=True)
class Track:
    """Intervals that are drawn in one colour, as bars whose `thickness` is a fraction of a lane."""

    name: str
    colour: str
    thickness: float
    intervals: list[Interval]


@dataclass(frozen=True)
class Timeline(Chart):
    """Three strips on one time axis: the signal, a lane per gesture, and a lane per placement."""

    seconds: float
    signal: np.ndarray | None
    """The amplitudes, shaped (channels, time). Ready-made features have none."""
    gesture_names: list[str]
    gestures: list[Track]
    """The backmost first."""
    placement_names: list[str]
    placements: Track

    @property
    def strip_heights(self) -> dict[str, int]:
        """The height in pixels of each strip that is drawn, from the top down."""
        lanes = {"gesture": self.gesture_names, "placement": self.placement_names}
        heights = {strip: min(480, max(64, 8 + 24 * len(names))) for strip, names in lanes.items()}
        return heights if self.signal is None else {"channel": 130} | heights

    @property
    def loudest(self) -> float:
        """The amplitude that gets the darkest shade. A few peaks lie above it, or all else would be pale."""
        return 1 if self.signal is None else float(np.quantile(self.signal, 0.99)) or 1


def colours(count: int) -> list[str]:
    """Distinct colours: a palette that starts colour-blind safe, or hues around the wheel if that is too short."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    shades = (colorsys.hls_to_rgb(index / count, (0.35, 0.6)[index % 2], 0.7) for index in range(count))
    return ["#" + bytes(round(255 * part) for part in shade).hex() for shade in shades]
