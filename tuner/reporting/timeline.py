"""One test session as a chart: its signal, its true gestures, the decisions and the placement in force."""

from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from emg.evaluation.control import UNLABELLED
from emg.evaluation.measurements import SessionTimeline
from tuner.reporting.charts import BLUE, GREEN, GREY, RED, Custom
from tuner.reporting.figures import GRID, CellNames, ChartFigure, Note, name_ticks, named

_PALE = "#d9dee4"


def timeline_chart(session: SessionTimeline, classes: list[str]) -> Custom:
    pairs = zip(session.truth, session.decisions, strict=True)
    right = [truth == decision for truth, decision in pairs if truth != UNLABELLED]
    return Custom(
        f"One session of test user {session.user}",
        "What the model decided, moment by moment, with the first seed. Each decision lies in its gesture's lane, so "
        "a wrong one lies outside the pale bars. The placement is the turn of the band that alignment assumes.",
        partial(_draw, session, classes),
        answer=f"The model is right for {np.mean(right):.0%} of the labelled time shown." if right else "",
    )


def _draw(session: SessionTimeline, classes: list[str], figure: ChartFigure) -> None:
    """Three strips on one time axis: the signal, a lane per gesture, and a lane per placement."""
    amplitudes = np.array(session.amplitudes, float).T
    channels = len(amplitudes) if amplitudes.size else 0  # ready-made features have none
    truth, decisions, placements = map(np.array, (session.truth, session.decisions, session.placements))
    labelled, used = truth != UNLABELLED, np.unique(placements)
    lanes = {"gesture": classes, "placement": [_placement_name(each, channels) for each in used.tolist()]}
    inches = {"channel": 1.35} if channels else {}
    inches |= {strip: min(5, max(0.7, 0.1 + 0.25 * len(names))) for strip, names in lanes.items()}
    figure.set_size_inches(12, 1.2 + sum(inches.values()))
    drawn = figure.subplots(len(inches), sharex=True, height_ratios=list(inches.values()))
    strips = dict(zip(inches, drawn, strict=True))
    if channels:
        _draw_signal(figure, strips["channel"], amplitudes, session.step_s)

    def bars(strip: str, name: str, colour: str, thickness: float, lane_by_step: np.ndarray) -> None:
        boxes = []
        for lane, start, length in _runs(lane_by_step, session.step_s):
            top, bottom = lane - thickness / 2, lane + thickness / 2
            boxes.append([(start, top), (start + length, top), (start + length, bottom), (start, bottom)])
            text = f"{name}: {lanes[strip][lane]}, for {length:g} s from {start:g} s"
            figure.notes.append(Note(strips[strip], (start, top), text, (start + length, bottom)))
        if boxes:
            strips[strip].add_collection(PolyCollection(boxes, facecolors=colour, linewidths=0, **named(name)))

    bars("gesture", "true gesture", _PALE, 0.9, truth)
    bars("gesture", "right decision", BLUE, 0.4, np.where(decisions == truth, decisions, -1))
    bars("gesture", "wrong decision", RED, 0.4, np.where(labelled & (decisions != truth), decisions, -1))
    bars("gesture", "decision without a label", GREY, 0.4, np.where(labelled, -1, decisions))
    bars("placement", "placement", GREEN, 0.25, np.searchsorted(used, placements))
    for strip, names in lanes.items():
        strips[strip].set(ylim=(len(names) - 0.4, -0.6), axisbelow=True)
        strips[strip].grid(axis="y", color=GRID)
        name_ticks(strips[strip].yaxis, names, strip)
    strips["placement"].set(xlim=(0, len(decisions) * session.step_s), xlabel="time (s)")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def _draw_signal(figure: ChartFigure, axes: Axes, amplitudes: np.ndarray, step_s: float) -> None:
    channels, steps = amplitudes.shape
    darkest = float(np.quantile(amplitudes, 0.99)) or 1  # a few peaks lie above it, or all else would be pale
    extent = (0, steps * step_s, channels + 0.5, 0.5)
    image = axes.imshow(amplitudes, "Blues", vmin=0, vmax=darkest, extent=extent, aspect="auto", interpolation="none")
    figure.colorbar(image, label="RMS", pad=0.01, aspect=10)
    axes.set_ylabel("channel")
    times = [f"{(step + 0.5) * step_s:.1f} s" for step in range(steps)]
    figure.cell_names.append(CellNames(image, [f"channel {n + 1}" for n in range(channels)], times, "RMS"))


def _runs(lanes: np.ndarray, step_s: float) -> list[tuple[int, float, float]]:
    """The lane, start and length of each run of equal `lanes`, but for the negative ones."""
    runs, start = [], 0
    for lane, steps in groupby(lanes.tolist()):
        length = len(list(steps))
        if lane >= 0:
            runs.append((lane, round(start * step_s, 4), round(length * step_s, 4)))
        start += length
    return runs


def _placement_name(placement: int, channels: int) -> str:
    if placement == 0:
        return "unrotated"
    if not channels or placement < channels:
        return f"turned back by {channels - placement}" if 0 < channels < 2 * placement else f"turned by {placement}"
    turn = placement - channels
    return f"mirrored, turned by {turn}" if turn else "mirrored"
