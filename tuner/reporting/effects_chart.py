"""The chart of what a search's settings did: each value's change in the objective, with its interval."""

import textwrap
from functools import partial

import numpy as np

from emg.evaluation.statistics import points
from tuner.effect_study.findings import Effect, EffectFindings
from tuner.effect_study.table import caption
from tuner.formatting.words import counted
from tuner.reporting.charts import BLUE, GREEN, GREY, INK, RED, Chart, Custom
from tuner.reporting.figures import GRID, ChartFigure, Note, legend_above, literal, named, width_of
from tuner.spaces.distribution import shown

_TITLE = "Which settings matter"
_COLOURS = {"better": GREEN, "worse": RED, "no effect": BLUE, "cannot tell": GREY}


def effects_chart(findings: EffectFindings) -> Chart:
    measured = [each for each in findings.effects if each.change is not None and each.interval]
    unmeasured = dict.fromkeys(each.key for each in findings.effects if each.change is None)
    text = caption(findings)
    if unmeasured:
        text += f" Not measured, wholly or in part: {', '.join(unmeasured)}."
        text += "" if findings.designed else " `emg-tune search SPACE --effects` measures every setting."
    if not measured:
        return Chart(_TITLE, text)
    draw = partial(_forest_plot, measured, findings.margin)
    return Custom(_TITLE, text, draw, answer=_answer(measured, findings.margin))


def _answer(effects: list[Effect], margin: float) -> str:
    values, clear = counted(len(effects), "value"), [each for each in effects if each.verdict in ("better", "worse")]
    if largest := max(clear, key=lambda each: abs(each.change or 0), default=None):
        return (
            f"{len(clear)} of {values} {'has' if len(clear) == 1 else 'have'} a clear effect. "
            f"The largest: {largest.key} = {shown(largest.value)}, at {points(largest.change or 0)} points."
        )
    if any(each.verdict == "cannot tell" for each in effects):
        return f"Of {values}, none is clearly better or worse than its default."
    return f"Of {values}, none moves the objective by {100 * margin:g} or more."


def _forest_plot(effects: list[Effect], margin: float, figure: ChartFigure) -> None:
    """The changes with their intervals, one below the other, and a band of ±`margin` around no change."""
    names = [f"{each.key} = {shown(each.value)}" for each in effects]
    changes = 100 * np.array([each.change for each in effects])
    whiskers = abs(100 * np.array([each.interval for each in effects]).T - changes)
    wrapped = [textwrap.wrap(name, 40, max_lines=3, placeholder="…") for name in names]
    row_height = 0.06 + 0.16 * max(map(len, wrapped))
    figure.set_size_inches(max(5, 3.5 + width_of(names)), 1.5 + row_height * len(names))
    axes = figure.subplots()
    axes.axvspan(-100 * margin, 100 * margin, color=GRID)
    axes.axvline(0, color=INK, linewidth=1)
    for verdict, colour in _COLOURS.items():
        if rows := [row for row, each in enumerate(effects) if each.verdict == verdict]:
            axes.errorbar(changes[rows], rows, xerr=whiskers[:, rows], fmt="o", color=colour, **named(verdict))
    figure.notes += [Note(axes, (change, row), f"{names[row]}: {change:+.1f}") for row, change in enumerate(changes)]
    axes.set_yticks(range(len(names)), ["\n".join(map(literal, lines)) for lines in wrapped])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="change in the objective (points)")
    legend_above(axes, columns=2)
