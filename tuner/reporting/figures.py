"""Charts as Matplotlib figures, for MLflow. No global state is touched, so any thread may draw."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tuner.effect_study.findings import Findings
from tuner.evaluation.results import ConfigResult
from tuner.formatting.words import shortened
from tuner.reporting.charts import (
    BLUE,
    INK,
    SHADES,
    Axis,
    Bars,
    Chart,
    Forest,
    Heat,
    Panel,
    Plot,
    Stretches,
    Timeline,
)
from tuner.reporting.effects_chart import effects_chart
from tuner.reporting.result_charts import result_charts
from tuner.reporting.scaling import scaling_charts
from tuner.searching.leaderboard import RankedTrial
from tuner.store.records.measurements import Pictures

_MOST_NAMES = 30


def result_figures(result: ConfigResult, pictures: Pictures) -> dict[str, Figure]:
    """The figures of a tested config, by name: `test_users`, `confusion`, and one per part of `pictures`."""
    return {name: _figure(chart) for name, chart in result_charts(result, pictures).items()}


def search_figures(ranked: list[RankedTrial]) -> dict[str, Figure]:
    """The figures of a search, by name: `user_scaling` for the user-scaling study, and none for any other."""
    return {name: _figure(chart) for name, chart in scaling_charts(ranked).items()}


def effects_figure(findings: Findings) -> Figure:
    return _figure(effects_chart(findings))


def _escaped(text: str) -> str:
    """Text escaped for Matplotlib, which reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _literal(name: str) -> str:
    return _escaped(shortened(name))


def _figure(chart: Chart) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    figure.suptitle(_escaped(chart.title))
    match chart:
        case Bars():
            _bars(figure.subplots(), chart)
        case Forest():
            _forest(figure, chart)
        case Heat():
            _heat(figure, chart)
        case Plot():
            _plot(figure, chart)
        case Timeline():
            _timeline(figure, chart)
    return figure


def _name(axis: DrawnAxis, names: list[str], title: str) -> None:
    step = math.ceil(len(names) / _MOST_NAMES)
    labels = [_literal(name) for name in names[::step]]
    crowded = axis.axis_name == "x" and len(labels) * (max(map(len, labels)) + 1) > 70  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(range(0, len(names), step), labels, **slant)
    axis.set_label_text(title if step == 1 else f"{title} (1 in {step} named)")


def _bars(axes: Axes, chart: Bars) -> None:
    count = len(chart.values)
    if count <= 2 * _MOST_NAMES:
        axes.bar(range(count), chart.values, color=BLUE)
    else:  # too thin to tell apart, and one outline is far quicker
        axes.stairs(chart.values, np.arange(count + 1) - 0.5, fill=True, color=BLUE)
    for (name, level), dashes in zip(chart.levels.items(), ("--", ":"), strict=False):
        axes.axhline(level, color=INK, linestyle=dashes, linewidth=1, label=f"{name} {level:.1f}%")
    axes.set(ylim=(0, 100), xlim=(-0.6, count - 0.4), ylabel=chart.value_title)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    _name(axes.xaxis, chart.names, chart.name_title)


def _forest(figure: Figure, chart: Forest) -> None:
    figure.set_figheight(1.8 + 0.22 * len(chart.rows))
    axes = figure.subplots()
    axes.axvspan(-chart.margin, chart.margin, color=INK, alpha=0.1, linewidth=0)
    axes.axvline(0, color=INK, linewidth=1)
    for series in chart.groups():
        axes.errorbar(series.y, series.x, xerr=series.whiskers, fmt="o", color=series.colour, label=series.name)
    axes.set_yticks(range(len(chart.rows)), [_escaped(shortened(row.name, 36)) for row in chart.rows])
    axes.set(ylim=(len(chart.rows) - 0.4, -0.6), xlabel=chart.value_title)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def _heat(figure: Figure, chart: Heat) -> None:
    figure.set_figheight(min(9, max(4.5, 2 + 0.25 * len(chart.rows))))
    axes, (low, high) = figure.subplots(), chart.span
    shades = LinearSegmentedColormap.from_list("shades", chart.colours)
    image = axes.imshow(chart.values, cmap=shades, vmin=low, vmax=high, aspect="auto", interpolation="nearest")
    figure.colorbar(image, label=chart.value_title)
    _name(axes.xaxis, chart.columns, chart.column_title)
    _name(axes.yaxis, chart.rows, chart.row_title)
    for row, column in np.argwhere(np.isfinite(chart.values)) if chart.has_numbers else ():
        value = chart.values[row, column]
        colour = "white" if abs(value) > 0.6 * high else INK
        axes.text(column, row, str(round(value)), ha="center", va="center", color=colour, size=9, in_layout=False)


def _plot(figure: Figure, chart: Plot) -> None:
    columns = min(4, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    figure.set_size_inches((2 + 2.4 * columns, 0.5 + 2.4 * rows) if chart.small else (6 * columns, 4.8))
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines = _panel(axes, panel)
        names = [_literal(series.name) for series in panel.series]
        if chart.small and index == 0 and panel.has_legend:
            figure.legend(lines, names, loc="outside right center", frameon=False)
        elif not chart.small and panel.has_legend:
            axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def _panel(axes: Axes, panel: Panel) -> list[Line2D]:
    lines = []
    for series in panel.series:
        style = "o-" if series.style == "joined" else "o"
        lines += axes.plot(series.x, series.y, style, color=series.colour, markersize=0.6 * panel.dot_size)
        if series.intervals:
            axes.errorbar(series.x, series.y, series.whiskers, fmt="none", color=series.colour, capsize=3)
    axes.set_title(panel.title, size=10, y=1)
    if panel.x.log:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set(xlim=panel.x.span, ylim=panel.y.span)
    _scale(axes.xaxis, panel.x)
    _scale(axes.yaxis, panel.y)
    return lines


def _scale(drawn: DrawnAxis, axis: Axis) -> None:
    drawn.set_label_text(axis.title)
    drawn.set_visible(bool(axis.title))
    if axis.ticks:
        slant = 45 if len(axis.ticks) > 8 else 0
        drawn.set_ticks(list(axis.ticks), list(axis.ticks.values()), size=9, rotation=slant)


def _timeline(figure: Figure, chart: Timeline) -> None:
    heights = chart.strip_heights
    figure.set_size_inches(12, 1.5 + sum(heights.values()) / 90)
    drawn = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
    strips = dict(zip(heights, drawn, strict=True))
    if chart.signal is not None:
        shades = LinearSegmentedColormap.from_list("shades", list(zip((0, 0.4, 1), SHADES, strict=True)))
        extent = (0, chart.seconds, len(chart.signal) + 0.5, 0.5)
        image = strips["channel"].imshow(
            chart.signal, shades, vmin=0, vmax=chart.loudest, extent=extent, aspect="auto", interpolation="nearest"
        )
        figure.colorbar(image, label="RMS", pad=0.01, aspect=10)
        strips["channel"].set_ylabel("channel")
    _lanes(strips["gesture"], "gesture", chart.gesture_names, chart.gestures)
    _lanes(strips["placement"], "", chart.placement_names, [chart.placements])
    strips["placement"].set(xlim=(0, chart.seconds), xlabel="time (s)")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def _lanes(axes: Axes, title: str, names: list[str], layers: list[Stretches]) -> None:
    for layer in layers:
        boxes = []
        for lane, start, length in layer.runs:
            top, bottom = lane - layer.thickness / 2, lane + layer.thickness / 2
            boxes.append([(start, top), (start + length, top), (start + length, bottom), (start, bottom)])
        axes.add_collection(PolyCollection(boxes, facecolors=layer.colour, linewidths=0, label=layer.name))
    axes.set(ylim=(len(names) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    _name(axes.yaxis, names, title)
