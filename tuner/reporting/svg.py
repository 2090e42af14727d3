"""Charts as the report's page holds them: SVG with its text kept as text, and what pointing at it tells."""

import io
import warnings
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np

from tuner.reporting.charts import Chart, Plot
from tuner.reporting.figures import CellNames, ChartFigure, Note

_PIXELS_PER_INCH = 96
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


@dataclass(frozen=True)
class Drawing:
    svg: str
    width_px: int
    tooltips: dict[str, list[Any]]
    """`boxes` of [x0, y0, x1, y1, text], and `grids` of cells. Places are fractions of it from the top left."""


def drawings(chart: Chart) -> list[Drawing]:
    """A drawing for each panel, so that they can stack on a narrow screen; none for a chart that cannot be drawn."""
    if isinstance(chart, Plot) and not chart.small:
        return [_drawing(replace(chart, panels=[panel])) for panel in chart.panels]
    return [] if type(chart) is Chart else [_drawing(chart)]


def _drawing(chart: Chart) -> Drawing:
    figure, text = ChartFigure(chart, titled=False), io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser's fonts draw the text
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    tooltips: dict[str, list[Any]] = {
        "boxes": [[*_box(note), note.text] for note in figure.notes],
        "grids": [_grid(names) for names in figure.cell_names],
    }
    return Drawing(svg[svg.index("<svg") :], round(_PIXELS_PER_INCH * figure.get_figwidth()), tooltips)


def _box(note: Note) -> list[float]:
    pixels = note.axes.transData.transform([note.point, note.corner or note.point])
    x, y = (pixels / note.axes.figure.bbox.size).T
    return np.round([x.min(), 1 - y.max(), x.max(), 1 - y.min()], 4).tolist()


def _grid(names: CellNames) -> dict[str, Any]:
    left, bottom, right, top = names.image.axes.get_position().extents
    rows = np.ma.asarray(names.image.get_array()).tolist()  # with None for a blank
    return {
        "box": [left, 1 - top, right, 1 - bottom],
        "rows": names.rows,
        "columns": names.columns,
        "values": [[value and float(f"{value:.3g}") for value in row] for row in rows],
        "name": names.value_title,
    }
