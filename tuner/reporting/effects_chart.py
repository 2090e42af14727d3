"""The chart of what a search's settings did: each value's change in the objective, with its interval."""

from functools import partial

import numpy as np

from tuner.effect_study.findings import Effect, EffectFindings
from tuner.effect_study.table import caption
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
    return Custom(_TITLE, text, partial(_forest_plot, measured, findings.margin)) if measured else Chart(_TITLE, text)


def _forest_plot(effects: list[Effect], margin: float, figure: ChartFigure) -> None:
    """The changes with their intervals, one below the other, and a band of ±`margin` around no change."""
    names = [f"{each.key} = {shown(each.value)}" for each in effects]
    changes = 100 * np.array([each.change for each in effects])
    whiskers = abs(100 * np.array([each.interval for each in effects]).T - changes)
    figure.set_size_inches(max(5, 3.5 + width_of(names)), 1.5 + 0.22 * len(names))
    axes = figure.subplots()
    axes.axvspan(-100 * margin, 100 * margin, color=GRID)
    axes.axvline(0, color=INK, linewidth=1)
    for verdict, colour in _COLOURS.items():
        if rows := [row for row, each in enumerate(effects) if each.verdict == verdict]:
            axes.errorbar(changes[rows], rows, xerr=whiskers[:, rows], fmt="o", color=colour, **named(verdict))
    figure.notes += [Note(axes, (change, row), f"{names[row]}: {change:+.1f}") for row, change in enumerate(changes)]
    axes.set_yticks(range(len(names)), [literal(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="change in the objective (points)")
    legend_above(axes, columns=2)
