"""Charts as Matplotlib figures, for the report and for MLflow. No global state is touched, so any thread may draw."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tuner.formatting.words import shortened
from tuner.reporting import charts
from tuner.reporting.charts import BLUE, INK, ORANGE, SHADES

_GRID, _PALE_BLUE = "#e6e9ed", "#b9d9ee"
_ALL_NAMED_UP_TO, _NAMED_OF_MORE = 40, 30  # names on one axis
_WIDTH_IN = 5  # still legible when shrunk to a phone's screen
_LETTER_IN = 0.08
_STYLES: dict[str, dict[str, Any]] = {
    "dots": {"linestyle": "", "marker": "o", "alpha": 0.85, "markeredgewidth": 0},
    "diamonds": {"linestyle": "", "marker": "D", "markersize": 8, "markeredgecolor": "white"},
    "crosses": {"linestyle": "", "marker": "+", "markersize": 7},
    "rings": {"linestyle": "", "marker": "o", "markersize": 16, "fillstyle": "none", "markeredgewidth": 1.5},
    "line": {},
    "dashes": {"linestyle": "--"},
    "steps": {"drawstyle": "steps-post"},
    "joined": {"marker": "o"},
}


class Note(NamedTuple):
    """What pointing at a point, or at the box from it to `corner`, tells. Both are in the data's units."""

    axes: Axes
    point: tuple[float, float]
    text: str
    corner: tuple[float, float] | None = None


class CellNames(NamedTuple):
    """What to call the rows, columns and values of an image when pointing at one of its cells."""

    image: AxesImage
    rows: Sequence[str]
    columns: Sequence[str]
    value_title: str


class ChartFigure(Figure):
    """A chart's figure, and what pointing at it tells. The report's page has headings, so there it is not `titled`."""

    def __init__(self, chart: charts.Chart, titled: bool = True) -> None:
        super().__init__(figsize=(_WIDTH_IN, 4), layout="constrained")
        self.notes: list[Note] = []
        self.cell_names: list[CellNames] = []
        if titled:
            self.suptitle(_literal(chart.title, 80))
        match chart:
            case charts.Bars():
                _bars(self, chart)
            case charts.Forest():
                _forest(self, chart)
            case charts.Heat():
                _heat(self, chart)
            case charts.Parallel():
                _parallel(self, chart)
            case charts.Plot():
                _plot(self, chart)
            case charts.Timeline():
                _timeline(self, chart)


def _literal(text: str, length: int = 40) -> str:
    """Text shortened, and escaped for Matplotlib, which reads what lies between dollar signs as mathematics."""
    return shortened(text, length).replace("$", r"\$")


def _inches(names: Iterable[str]) -> float:
    """The width of the longest name."""
    return _LETTER_IN * max(len(_literal(name)) for name in names)


def _named(name: str) -> dict[str, Any]:
    """The options that name a series: in the legend, and in the SVG, where a click on the legend fades it."""
    return {"label": _literal(name), "gid": f"series {shortened(name, 40)}"}


def _legend(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0)


def _name_ticks(axis: DrawnAxis, names: list[str], title: str, slanted: bool = False) -> None:
    step = 1 if len(names) <= _ALL_NAMED_UP_TO else math.ceil(len(names) / _NAMED_OF_MORE)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(names), step), [_literal(name) for name in names[::step]], **slant)
    axis.set_label_text(title if step == 1 else f"{title} (1 in {step} named)")


def _bars(figure: ChartFigure, chart: charts.Bars) -> None:
    """A row for each name, which is written on its bar. Too many for that are drawn as one outline."""
    axes, count = figure.subplots(), len(chart.names)
    if count <= _ALL_NAMED_UP_TO:
        figure.set_figheight(1 + count * (0.33 if count < 10 else 0.2))
        axes.barh(range(count), chart.values, 0.85, color=_PALE_BLUE)
        axes.set_yticks(range(count), [f"{value:.0f}%" for value in chart.values])
        for row, name in enumerate(chart.names):
            axes.text(1, row, _literal(name), va="center", color=INK, in_layout=False)
    else:
        axes.stairs(chart.values, np.arange(count + 1) - 0.5, orientation="horizontal", fill=True, color=_PALE_BLUE)
        axes.set_ylabel(chart.name_title)
    theirs = [chart.baseline.get(name, np.nan) for name in chart.names]
    if chart.baseline:
        size = 6 if count <= _ALL_NAMED_UP_TO else 2
        axes.plot(theirs, range(count), "D", color=ORANGE, markersize=size, **_named("baseline"))
    for (name, level), dashes in zip(chart.levels.items(), ("--", ":"), strict=False):
        axes.axvline(level, color=BLUE, linestyle=dashes, linewidth=1, **_named(f"{name} {level:.1f}%"))
    for row, (name, value, other) in enumerate(zip(chart.names, chart.values, theirs, strict=True)):
        text = f"{name}: {value:.1f}%" + (f", baseline {other:.1f}%" if name in chart.baseline else "")
        figure.notes.append(Note(axes, (0, row), text, (100, row)))
    axes.set(xlim=(0, 102), ylim=(count - 0.4, -0.6), xlabel=chart.value_title)
    axes.spines[["top", "right"]].set_visible(False)
    _legend(axes)


def _forest(figure: ChartFigure, chart: charts.Forest) -> None:
    names = [row.name for row in chart.rows]
    figure.set_size_inches(max(_WIDTH_IN, 3.5 + _inches(names)), 1.5 + 0.22 * len(names))
    axes = figure.subplots()
    axes.axvspan(-chart.margin, chart.margin, color=_GRID)
    axes.axvline(0, color=INK, linewidth=1)
    for series in chart.groups():
        axes.errorbar(series.y, series.x, xerr=series.whiskers, fmt="o", color=series.colour, **_named(series.name))
    figure.notes += [Note(axes, (row.value, n), f"{row.name}: {row.value:+.1f}") for n, row in enumerate(chart.rows)]
    axes.set_yticks(range(len(names)), [_literal(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=chart.value_title)
    _legend(axes, columns=2)


def _heat(figure: ChartFigure, chart: charts.Heat) -> None:
    cells_width = np.clip(0.33 * len(chart.columns), 2.8, 9)
    cells_height = np.clip(0.3 * len(chart.rows), 2, 8)
    slanted = (_inches(chart.columns) + 0.1) * min(len(chart.columns), _ALL_NAMED_UP_TO) > cells_width
    names_height = 0.75 * _inches(chart.columns) if slanted else 0
    figure.set_size_inches(1.6 + _inches(chart.rows) + cells_width, 0.8 + names_height + cells_height)
    axes, (low, high) = figure.subplots(), chart.span
    shades = LinearSegmentedColormap.from_list("shades", chart.colours)
    image = axes.imshow(chart.values, cmap=shades, vmin=low, vmax=high, aspect="auto", interpolation="none")
    figure.colorbar(image, label=chart.value_title)
    figure.cell_names.append(CellNames(image, chart.rows, chart.columns, chart.value_title))
    _name_ticks(axes.xaxis, chart.columns, chart.column_title, slanted)
    _name_ticks(axes.yaxis, chart.rows, chart.row_title)
    for row, column in np.argwhere(np.isfinite(chart.values)) if chart.has_numbers else ():
        value = chart.values[row, column]
        colour = "white" if abs(value) > 0.6 * high else INK
        axes.text(column, row, str(round(value)), ha="center", va="center", color=colour, in_layout=False)


def _parallel(figure: ChartFigure, chart: charts.Parallel) -> None:
    places = range(len(chart.axes))
    figure.set_size_inches(max(7, 0.4 + 1.25 * len(places)), 4.8)
    axes = figure.subplots()
    for name, colour, lines in chart.groups:
        width = 2.2 if len(lines) == 1 else 0.9 if len(lines) < 100 else 0.25
        heights = [height for line in lines.values() for height in (*line, np.nan)]  # NaN lifts the pen
        axes.plot([*places, np.nan] * len(lines), heights, color=colour, linewidth=width, **_named(name))
        figure.notes += [Note(axes, point, text) for text, line in lines.items() for point in enumerate(line)]
    backing = {"color": "white", "alpha": 0.85, "pad": 0}
    for place, axis in enumerate(chart.axes):
        for height, text in axis.ticks.items():
            axes.text(place + 0.03, height, _literal(text, 18), va="center", bbox=backing, in_layout=False)
    axes.set_xticks(places, [_literal(axis.title, 80).replace(".", ".\n").replace(" (", "\n(") for axis in chart.axes])
    axes.set(xlim=(-0.4, len(places) - 0.05), yticks=[], frame_on=False)
    axes.grid(axis="x", color=INK)
    _legend(axes, columns=4)


def _plot(figure: ChartFigure, chart: charts.Plot) -> None:
    columns = min(4, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    figure.set_size_inches((2 + 2.4 * columns, 2.4 * rows) if chart.small else (_WIDTH_IN * columns, 4.4))
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines = _panel(figure, axes, panel)
        names = [_literal(series.name) for series in panel.series]  # unlike labels, these may start with "_"
        if chart.small and index == 0 and panel.has_legend:
            figure.legend(lines, names, loc="outside right center", frameon=False)
        elif not chart.small and panel.has_legend and names:
            across = max(1, int((_WIDTH_IN - 0.6) / (_inches(names) + 0.6)))
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17 if panel.x.title else 0)}
            axes.legend(lines, names, ncols=across, frameon=False, columnspacing=1, handletextpad=0.4, **below)
            figure.set_figheight(max(figure.get_figheight(), 4 + 0.22 * math.ceil(len(names) / across)))


def _panel(figure: ChartFigure, axes: Axes, panel: charts.Panel) -> list[Line2D]:
    lines = []
    for series in panel.series:
        style: dict[str, Any] = {"color": series.colour, "markersize": 0.75 * panel.dot_size}
        lines += axes.plot(series.x, series.y, **style | _STYLES[series.style] | _named(series.name))
        if series.intervals:
            axes.errorbar(series.x, series.y, series.whiskers, fmt="none", color=series.colour, capsize=3)
        notes = series.notes or [series.name] * len(series.x) * (series.style in ("dots", "joined"))
        figure.notes += [Note(axes, (x, y), text) for x, y, text in zip(series.x, series.y, notes, strict=False)]
    axes.set_title(panel.title, size=10, y=1)
    if panel.x.log:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.grid(color=_GRID)
    _scale(axes.xaxis, panel.x)
    _scale(axes.yaxis, panel.y)
    axes.set(xlim=panel.x.span, ylim=panel.y.span, axisbelow=True)
    return lines


def _scale(drawn: DrawnAxis, axis: charts.Axis) -> None:
    drawn.set_label_text(axis.title)
    drawn.set_visible(bool(axis.title))
    if axis.whole:
        drawn.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if axis.ticks:
        drawn.set_ticks(list(axis.ticks), list(axis.ticks.values()), rotation=45 if len(axis.ticks) > 8 else 0)


def _timeline(figure: ChartFigure, chart: charts.Timeline) -> None:
    heights = chart.strip_heights
    figure.set_size_inches(12, 1.2 + sum(heights.values()) / 96)
    drawn = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
    strips = dict(zip(heights, drawn, strict=True))
    if chart.signal is not None:
        channels, steps = chart.signal.shape
        shades = LinearSegmentedColormap.from_list("shades", list(zip((0, 0.4, 1), SHADES, strict=True)))
        extent = (0, chart.seconds, channels + 0.5, 0.5)
        image = strips["channel"].imshow(
            chart.signal, shades, vmin=0, vmax=chart.loudest, extent=extent, aspect="auto", interpolation="none"
        )
        figure.colorbar(image, label="RMS", pad=0.01, aspect=10)
        strips["channel"].set_ylabel("channel")
        times = [f"{(step + 0.5) * chart.seconds / steps:.1f} s" for step in range(steps)]
        figure.cell_names.append(CellNames(image, [f"channel {n + 1}" for n in range(channels)], times, "RMS"))
    _lanes(figure, strips["gesture"], "gesture", chart.gesture_names, chart.gestures)
    _lanes(figure, strips["placement"], "placement", chart.placement_names, [chart.placements])
    strips["placement"].set(xlim=(0, chart.seconds), xlabel="time (s)")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def _lanes(figure: ChartFigure, axes: Axes, title: str, names: list[str], tracks: list[charts.Track]) -> None:
    for track in tracks:
        boxes = []
        for lane, start, length in track.intervals:
            top, bottom = lane - track.thickness / 2, lane + track.thickness / 2
            boxes.append([(start, top), (start + length, top), (start + length, bottom), (start, bottom)])
            text = f"{track.name}: {names[lane]}, for {length:g} s from {start:g} s"
            figure.notes.append(Note(axes, (start, top), text, (start + length, bottom)))
        axes.add_collection(PolyCollection(boxes, facecolors=track.colour, linewidths=0, **_named(track.name)))
    axes.set(ylim=(len(names) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="y", color=_GRID)
    _name_ticks(axes.yaxis, names, title)
