"""Charts as Matplotlib figures, for the report, MLflow or files. No global state is touched, so any thread may draw."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from emg.errors import InputError
from emg.files import write_bytes
from tuner.formatting.words import shortened
from tuner.reporting import charts
from tuner.reporting.charts import BLUE, INK, ORANGE

GRID, _PALE_BLUE = "#e6e9ed", "#b9d9ee"
_ALL_NAMED_UP_TO, _NAMED_OF_MORE = 40, 30  # names on one axis
_MOST_LEGEND_ENTRIES = 20
_MOST_COLUMNS_WITH_DIGITS = 30
# On each, INK has more than the contrast of 4.5 that WCAG asks. Matplotlib 3.8 takes a tuple of two for one colour.
_SHADES_UNDER_DIGITS = ["#f09a6e", "white", "#6baed6"]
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
_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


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
            self.suptitle(literal(chart.title, 80))
        match chart:
            case charts.Bars():
                _bars(self, chart)
            case charts.Heat():
                _heat(self, chart)
            case charts.Plot():
                _plot(self, chart)
            case charts.Custom():
                chart.draw(self)


def literal(text: str, length: int = 40) -> str:
    """Text shortened, and escaped for Matplotlib, which reads what lies between dollar signs as mathematics."""
    return shortened(text, length).replace("$", r"\$")


def width_of(names: Iterable[str]) -> float:
    """The width of the longest name, in inches."""
    return _LETTER_IN * max(len(literal(name)) for name in names)


def named(name: str) -> dict[str, Any]:
    """The options that name a series: in the legend, and in the SVG, where a click on the legend fades it."""
    return {"label": literal(name), "gid": f"series {shortened(name, 40)}"}


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0)


def name_ticks(axis: DrawnAxis, names: list[str], title: str, slanted: bool = False) -> None:
    step = 1 if len(names) <= _ALL_NAMED_UP_TO else math.ceil(len(names) / _NAMED_OF_MORE)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(names), step), [literal(name) for name in names[::step]], **slant)
    axis.set_label_text(title if step == 1 else f"{title} (1 in {step} named)")


def _bars(figure: ChartFigure, chart: charts.Bars) -> None:
    """A row for each user, who is named on the bar. Too many for that are drawn as one outline."""
    axes, count = figure.subplots(), len(chart.users)
    values = [100 * accuracy for accuracy in chart.users.values()]
    if count <= _ALL_NAMED_UP_TO:
        figure.set_figheight(1 + count * (0.33 if count < 10 else 0.2))
        axes.barh(range(count), values, 0.85, color=_PALE_BLUE)
        axes.set_yticks(range(count), [f"{value:.0f}%" for value in values])
        for row, name in enumerate(chart.users):
            axes.text(1, row, literal(name), va="center", color=INK, in_layout=False)
    else:
        axes.stairs(values, np.arange(count + 1) - 0.5, orientation="horizontal", fill=True, color=_PALE_BLUE)
        axes.set_ylabel("user, worst first")
    theirs = [100 * chart.baseline.get(name, np.nan) for name in chart.users]
    if chart.baseline:
        size = 6 if count <= _ALL_NAMED_UP_TO else 2
        axes.plot(theirs, range(count), "D", color=ORANGE, markersize=size, **named("baseline"))
    for (name, level), dashes in zip(chart.levels.items(), ("--", ":"), strict=False):
        axes.axvline(100 * level, color=BLUE, linestyle=dashes, linewidth=1, **named(f"{name} {level:.1%}"))
    for row, (name, value, other) in enumerate(zip(chart.users, values, theirs, strict=True)):
        text = f"{name}: {value:.1f}%" + (f", baseline {other:.1f}%" if name in chart.baseline else "")
        figure.notes.append(Note(axes, (0, row), text, (100, row)))
    axes.set(xlim=(0, 102), ylim=(count - 0.4, -0.6), xlabel="balanced accuracy (%)")
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes)


def _heat(figure: ChartFigure, chart: charts.Heat) -> None:
    """Where there is room, each cell has its value, on a pale shade. Otherwise a colour bar explains stronger ones."""
    has_digits = len(chart.columns) <= _MOST_COLUMNS_WITH_DIGITS and len(chart.rows) <= _ALL_NAMED_UP_TO
    cells_width = np.clip(0.4 * len(chart.columns), 2.8, 12 if has_digits else 9)
    cells_height = np.clip(0.3 * len(chart.rows), 2, 12 if has_digits else 8)
    slanted = (width_of(chart.columns) + 0.1) * min(len(chart.columns), _ALL_NAMED_UP_TO) > cells_width
    names_height = 0.75 * width_of(chart.columns) if slanted else 0
    margins = width_of(chart.rows) + (0.6 if has_digits else 1.6)
    figure.set_size_inches(margins + cells_width, 1 + names_height + cells_height)
    axes, (low, high) = figure.subplots(), chart.span
    image = axes.imshow(
        chart.values, "RdBu" if low < 0 else "Blues", vmin=low, vmax=high, aspect="auto", interpolation="none"
    )
    figure.cell_names.append(CellNames(image, chart.rows, chart.columns, chart.value_title))
    name_ticks(axes.xaxis, chart.columns, chart.column_title, slanted)
    name_ticks(axes.yaxis, chart.rows, chart.row_title)
    if not has_digits:
        figure.colorbar(image, label=chart.value_title)
        return
    image.set_cmap(LinearSegmentedColormap.from_list("pale", _SHADES_UNDER_DIGITS[0 if low < 0 else 1 :]))
    axes.set_title(chart.value_title, size=10, loc="left")
    for row, column in np.argwhere(np.isfinite(chart.values)):
        digits = str(round(chart.values[row, column]))
        axes.text(column, row, digits, size=11.5, ha="center", va="center", color=INK, in_layout=False)


def _plot(figure: ChartFigure, chart: charts.Plot) -> None:
    columns = min(4, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    figure.set_size_inches((2 + 2.4 * columns, 2.4 * rows) if chart.small else (_WIDTH_IN * columns, 4.4))
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines = _panel(figure, axes, panel)
        names = [literal(series.name) for series in panel.series]
        if not 0 < len(names) <= _MOST_LEGEND_ENTRIES or (chart.small and index):
            continue
        blanks = [""] * len(names)  # Matplotlib 3.8 would leave out a name that starts with "_"
        if chart.small:
            legend = figure.legend(lines, blanks, loc="outside right center", frameon=False)
        else:
            across = max(1, int((_WIDTH_IN - 0.6) / (width_of(names) + 0.6)))
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17 if panel.x.title else 0)}
            legend = axes.legend(
                lines, blanks, ncols=across, frameon=False, columnspacing=1, handletextpad=0.4, **below
            )
            figure.set_figheight(max(figure.get_figheight(), 4 + 0.22 * math.ceil(len(names) / across)))
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)


def _panel(figure: ChartFigure, axes: Axes, panel: charts.Panel) -> list[Line2D]:
    lines, dot_size = [], 7 if sum(len(each.x) for each in panel.series) < 100 else 4
    for series in panel.series:
        style: dict[str, Any] = {"color": series.colour, "markersize": dot_size}
        lines += axes.plot(series.x, series.y, **style | _STYLES[series.style] | named(series.name))
        if series.intervals:
            ends = np.array([each or (np.nan, np.nan) for each in series.intervals]).T
            axes.errorbar(series.x, series.y, abs(ends - series.y), fmt="none", color=series.colour, capsize=3)
        for x, y, text in zip(series.x, series.y, series.labels, strict=False):
            axes.annotate(literal(text), (x, y), (-5, 5), textcoords="offset points", ha="right", color=INK)
        notes = series.notes or [series.name] * len(series.x) * (series.style in ("dots", "joined"))
        figure.notes += [Note(axes, (x, y), text) for x, y, text in zip(series.x, series.y, notes, strict=False)]
    axes.set_title(panel.title, size=10, y=1)
    if panel.x.log:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.grid(color=GRID)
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


def save_chart(chart: charts.Chart, path: Path) -> None:
    """The file's suffix gives its format."""
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise InputError(f"--chart {path}: name a file that ends in {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]}.")
    content = io.BytesIO()
    ChartFigure(chart).savefig(content, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    write_bytes(path, content.getvalue())
