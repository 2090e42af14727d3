"""Charts as Plotly figures, in the JSON form that its JavaScript takes. No trace needs WebGL."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np

from tuner.formatting.words import shortened
from tuner.reporting.charts import (
    BLUE,
    INK,
    ORANGE,
    SHADES,
    Axis,
    Bars,
    Chart,
    Forest,
    Heat,
    Panel,
    Parallel,
    Plot,
    Series,
    Stretches,
    Timeline,
)

Json = dict[str, Any]
"""A part of a figure, as Plotly's JavaScript takes it."""
_GRID = "#e6e9ed"
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
_MODES = {"line": "lines", "dashes": "lines", "steps": "lines", "joined": "lines+markers"}
_MARKERS: dict[str, Json] = {
    "diamonds": {"symbol": "diamond", "size": 13, "opacity": 1, "line": {"color": "white", "width": 1}},
    "crosses": {"symbol": "cross", "size": 8, "opacity": 0.6},
    "rings": {"symbol": "circle-open", "size": 22, "opacity": 1, "line": {"width": 2}},
}
_STRIP_GAP = 14
_PALE_BLUE = "#b9d9ee"
_MOST_NAMES = 40  # on one axis; of more, only some are written
_LETTER_PX, _CELL_PX = 7, 26


def plotly_figures(chart: Chart) -> list[Json]:
    """A figure for each panel; none for a chart that cannot be drawn."""
    match chart:
        case Plot():
            return [_panel(panel, chart.small) for panel in chart.panels]
        case Bars():
            return [_bars(chart)]
        case Forest():
            return [_forest(chart)]
        case Heat():
            return [_heat(chart)]
        case Parallel():
            return [_parallel(chart)]
        case Timeline():
            return [_timeline(chart)]
    return []


def _literal(text: str) -> str:
    """Text escaped for Plotly, which reads tags and entities everywhere."""
    return html.escape(text, quote=False)


def _hover(note: str) -> str:
    return _literal(note).replace("\n", "<br>")


def _figure(data: list[Json], height: int, least_width: int = 0, /, **layout: Any) -> Json:
    """On a screen that is narrower than `least_width`, the figure scrolls sideways, and no label shrinks or goes."""
    font = {"family": "system-ui, sans-serif", "size": 13, "color": INK}
    common = {"font": font, "margin": {"l": 60, "r": 20, "t": 30, "b": 50}, "hovermode": "closest", "legend": _LEGEND}
    return {"data": data, "layout": common | {"height": height} | layout, "leastWidth": least_width}


def _axis(axis: Axis, **more: Any) -> Json:
    drawn: Json = {"title": {"text": _literal(axis.title), "standoff": 10}, "automargin": True, "zeroline": False}
    drawn |= {"gridcolor": _GRID, "type": "log" if axis.log else "linear"}
    if not axis.title:
        drawn |= {"showticklabels": False, "showgrid": False, "showline": True, "mirror": True, "linecolor": _GRID}
    if axis.ticks:
        drawn |= {"tickvals": list(axis.ticks), "ticktext": [_literal(text) for text in axis.ticks.values()]}
    if axis.span:
        drawn["range"] = axis.span
    return drawn | more


def _names(title: str, names: list[str], **more: Any) -> Json:
    """An axis of names. It is declared categorical, or Plotly would take users such as `7` for numbers."""
    more |= {"tickmode": "linear", "dtick": 1} if len(names) <= _MOST_NAMES else {}
    return _axis(Axis(title), type="category", showticklabels=True, showgrid=False, ticklabelstandoff=4, **more)


def _label_px(names: Iterable[str]) -> int:
    return _LETTER_PX * max(map(len, names), default=0)


def _panel(panel: Panel, small: bool) -> Json:
    x = _axis(panel.x)
    if panel.x.whole and max(max(each.x) for each in panel.series) < 12:
        x["dtick"] = 1
    layout = {"xaxis": x, "yaxis": _axis(panel.y), "showlegend": panel.has_legend and not small}
    if not panel.x.title:
        layout |= {"margin": dict.fromkeys("lrtb", 4), "legend": {"itemsizing": "constant"}}
    traces = [_trace(each, panel.dot_size) for each in panel.series]
    traces += [_whiskers(each) for each in panel.series if any(each.intervals)]
    return _figure(traces, 220 if small else 400, **layout)


def _trace(series: Series, size: float) -> Json:
    marker = {"color": series.colour, "size": size, "opacity": 0.85} | _MARKERS.get(series.style, {})
    mode = _MODES.get(series.style, "markers")
    line = {
        "shape": "hv" if series.style == "steps" else "linear",
        "dash": "dash" if series.style == "dashes" else None,
    }
    return {
        "type": "scatter",
        "mode": mode,
        "name": _literal(series.name),
        "x": series.x,
        "y": series.y,
        "marker": marker,
        "line": {"color": series.colour, "width": 1.5} | line,
        "hovertext": [_hover(note) for note in series.notes] or _literal(series.name),
        "hoverinfo": "skip" if mode == "lines" or series.style == "rings" else "text",
    }


def _whiskers(series: Series) -> Json:
    """The intervals as a trace of their own, since Plotly would draw a missing interval as one of no width."""
    known = [each is not None for each in series.intervals]
    x, y, below, above = np.array([series.x, series.y, *series.whiskers])[:, known].tolist()
    error = {"array": above, "arrayminus": below, "color": series.colour, "thickness": 1.5}
    trace = {"type": "scatter", "mode": "markers", "x": x, "y": y, "marker": {"color": series.colour}}
    return trace | {"error_y": error, "showlegend": False, "hoverinfo": "skip"}


def _bars(chart: Bars) -> Json:
    """A row for each name, which is written on its bar. Too many for that stand side by side, as one outline."""
    count, names = len(chart.names), [_literal(name) for name in chart.names]
    in_rows, places = count <= _MOST_NAMES, list(range(1, count + 1))
    along, across = ("x", "y") if in_rows else ("y", "x")
    points = {across: places, "hovertext": names, "hovertemplate": f"%{{hovertext}}: %{{{along}:.1f}}%"}
    bars = {"type": "bar", "name": "", "orientation": "h" if in_rows else "v", "showlegend": False, along: chart.values}
    data = [points | bars | {"marker": {"color": _PALE_BLUE}}]
    if chart.baseline:
        marker = {"color": ORANGE, "symbol": "diamond", "size": 9 if in_rows else 4}
        theirs = {"type": "scatter", "mode": "markers", along: [chart.baseline.get(name) for name in chart.names]}
        data.append(points | theirs | {"name": "baseline", "marker": marker})
    levels = [
        {"type": "line", f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1, f"{along}0": at, f"{along}1": at}
        | {"line": {"color": BLUE, "width": 1, "dash": dash}, "name": f"{name} {at:.1f}%", "showlegend": True}
        | {"opacity": 0.6}
        for (name, at), dash in zip(chart.levels.items(), ("dash", "dot"), strict=False)
    ]
    axes = {
        f"{along}axis": _axis(Axis(chart.value_title, span=(0, 102))),
        f"{across}axis": _axis(Axis(chart.name_title)),
    }
    if not in_rows:
        return _figure(data, 360, shapes=levels, showlegend=True, bargap=0, **axes)
    labels = {"type": "scatter", "mode": "text", "x": [1] * count, "y": places, "textposition": "middle right"}
    texts = [_literal(shortened(name, 40)) for name in chart.names]
    data.append(labels | {"text": texts, "hoverinfo": "skip", "showlegend": False})
    ticks: dict[float, str] = {place: f"{value:.0f}%" for place, value in zip(places, chart.values, strict=True)}
    axes["yaxis"] = _axis(Axis(ticks=ticks, span=(count + 0.6, 0.4)), showticklabels=True, showline=False)
    axes["yaxis"] |= {"showgrid": False, "ticklabelstandoff": 4}
    margin = {"l": 36, "r": 8, "t": 30, "b": 44}
    height = 90 + count * (32 if count < 10 else 19)
    return _figure(data, height, shapes=levels, showlegend=True, bargap=0.15, margin=margin, **axes)


def _forest(chart: Forest) -> Json:
    data = []
    for series in chart.groups():
        below, above = series.whiskers.tolist()
        error = {"array": above, "arrayminus": below, "color": series.colour, "thickness": 1.5, "width": 0}
        trace = _trace(series, 9) | {"x": series.y, "y": series.x, "error_x": error}
        data.append(trace | {"hovertemplate": "%{hovertext}: %{x:+.1f}<extra></extra>"})
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": -chart.margin, "x1": chart.margin}
    band |= {"fillcolor": _GRID, "line": {"width": 0}, "layer": "below"}
    names: dict[float, str] = {place: shortened(row.name, 36) for place, row in enumerate(chart.rows)}
    rows = _axis(Axis(ticks=names, span=(len(names) - 0.4, -0.6)), showticklabels=True, showline=False)
    changes = _axis(Axis(chart.value_title), zeroline=True, zerolinecolor=INK, zerolinewidth=1)
    return _figure(
        data,
        130 + 22 * len(names),
        160 + _label_px(names.values()),
        xaxis=changes,
        yaxis=rows,
        shapes=[band],
        showlegend=True,
    )


def _heat(chart: Heat) -> Json:
    cells = {
        "type": "heatmap",
        "x": [_literal(name) for name in chart.columns],
        "y": [_literal(name) for name in chart.rows],
        "z": np.where(np.isnan(chart.values), np.array(None), chart.values.round(1)).tolist(),
        "zmin": chart.span[0],
        "zmax": chart.span[1],
        "colorscale": list(zip((0, 0.5, 1), chart.colours, strict=True)),
        "colorbar": {"title": {"text": chart.value_title, "side": "right"}, "thickness": 14, "outlinewidth": 0},
        "hovertemplate": f"%{{y}} × %{{x}}<br>{chart.value_title}: %{{z}}<extra></extra>",
        "hoverongaps": False,
    }
    if chart.has_numbers:
        cells |= {"texttemplate": "%{z:.0f}", "textfont": {"size": 11}, "xgap": 1, "ygap": 1, "showscale": False}
    x, y = _names(chart.column_title, chart.columns), _names(chart.row_title, chart.rows, autorange="reversed")
    height = min(20 * _MOST_NAMES, max(190, 30 * len(chart.rows))) + 100 + min(280, _label_px(chart.columns))
    cells_px = _CELL_PX * len(chart.columns) if len(chart.columns) <= _MOST_NAMES else 300
    width = 60 + _label_px(chart.rows) + cells_px + (0 if chart.has_numbers else 80)
    return _figure([cells], height, width, xaxis=x, yaxis=y)


def _parallel(chart: Parallel) -> Json:
    places, data = list(range(len(chart.axes))), []
    for name, colour, lines in chart.groups:
        data.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name,
                "x": [*places, None] * len(lines),
                "y": [height for line in lines.values() for height in (*np.round(line, 4).tolist(), None)],
                "hovertext": [_hover(note) for note in lines for _ in range(len(places) + 1)],
                "hoverinfo": "text",
                "line": {"color": colour, "width": 3 if len(lines) == 1 else 1.2 if len(lines) < 100 else 0.3},
                "opacity": 1 if len(lines) == 1 else 0.7,
            }
        )
    label = {"showarrow": False, "xanchor": "left", "xshift": 2, "bgcolor": "rgba(255,255,255,0.85)"}
    labels = [
        label | {"x": place, "y": height, "text": _literal(shortened(text, 18)), "font": {"size": 11}}
        for place, axis in enumerate(chart.axes)
        for height, text in axis.ticks.items()
    ]
    titles = [_literal(axis.title).replace(".", ".<br>").replace(" (", "<br>(") for axis in chart.axes]
    x = {"tickvals": places, "ticktext": titles, "tickangle": 0, "gridcolor": INK, "zeroline": False}
    x |= {"range": [-0.5, len(places) - 0.1], "automargin": True, "ticklabeloverflow": "allow"}
    layout = {"xaxis": x, "yaxis": {"visible": False}, "annotations": labels}
    return _figure(data, 460, 40 + 110 * len(places), margin={"l": 10, "r": 10, "t": 30, "b": 60}, **layout)


def _timeline(chart: Timeline) -> Json:
    heights = chart.strip_heights
    total = sum(heights.values()) + _STRIP_GAP * (len(heights) - 1)
    domains, top = {}, total
    for strip, height in heights.items():
        domains[strip] = [(top - height) / total, top / total]
        top -= height + _STRIP_GAP
    data = [_stretches(each, chart.gesture_names, "y") for each in chart.gestures]
    data.append(_stretches(chart.placements, chart.placement_names, "y2") | {"showlegend": False})
    axes = {
        "xaxis": _axis(Axis("time (s)", span=(0, chart.seconds)), anchor="y2", showgrid=False),
        "yaxis": _lanes("gesture", chart.gesture_names, domains["gesture"]),
        "yaxis2": _lanes("placement", chart.placement_names, domains["placement"]),
    }
    if chart.signal is not None:
        step_s, (bottom, _) = chart.seconds / chart.signal.shape[1], domains["channel"]
        bar = {"title": {"text": "RMS", "side": "right"}, "thickness": 12, "outlinewidth": 0}
        bar |= {"len": 1 - bottom, "y": 1, "yanchor": "top", "ypad": 0}
        cells = {"type": "heatmap", "z": chart.signal.tolist(), "x0": step_s / 2, "dx": step_s, "y0": 1, "yaxis": "y3"}
        cells |= {"zmin": 0, "zmax": chart.loudest, "colorscale": list(zip((0, 0.4, 1), SHADES, strict=True))}
        data.append(cells | {"colorbar": bar, "hovertemplate": "channel %{y} at %{x:.1f} s: %{z:.3g}<extra></extra>"})
        axes["yaxis3"] = _axis(Axis("channel"), domain=domains["channel"], autorange="reversed", fixedrange=True)
    return _figure(data, total + 90, 700, barmode="overlay", **axes)


def _lanes(title: str, names: list[str], domain: list[float]) -> Json:
    ticks: dict[float, str] = dict(enumerate(names))
    axis = Axis(title, ticks=ticks, span=(len(names) - 0.4, -0.6))
    return _axis(axis, domain=domain, fixedrange=True, ticklabelstandoff=4)


def _stretches(stretches: Stretches, names: list[str], y_axis: str) -> Json:
    runs = stretches.runs
    return {
        "type": "bar",
        "orientation": "h",
        "name": stretches.name,
        "yaxis": y_axis,
        "y": [run.lane for run in runs],
        "base": [run.start_s for run in runs],
        "x": [run.length_s for run in runs],
        "width": stretches.thickness,
        "marker": {"color": stretches.colour, "line": {"width": 0}},
        "hovertext": [
            f"{stretches.name}: {_literal(names[run.lane])}, for {run.length_s:g} s from {run.start_s:g} s"
            for run in runs
        ],
        "hoverinfo": "text",
    }
