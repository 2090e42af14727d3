"""The parallel coordinates of a search's parameters."""

import math
import textwrap
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tuner.formatting.words import shortened
from tuner.reporting.charts import BLUE, GREEN, GREY, INK, ORANGE, Chart, Custom
from tuner.reporting.figures import ChartFigure, Note, legend_above, literal, named
from tuner.reporting.search_charts import note, score
from tuner.searching.leaderboard import RankedTrial
from tuner.spaces.distribution import Distribution, label, shown
from tuner.spaces.steps_in_words import is_steps
from tuner.store.records import BASELINE

_MOST_TICKS, _TICK_LETTERS = 14, 16
_UNUSED = -0.12


@dataclass(frozen=True)
class Scale:
    """Where a parameter's values lie between 0 and 1: evenly for `choices`, or else between two `ends`."""

    choices: dict[str, str] = field(default_factory=dict)
    """The text of each choice, by its label."""
    ends: tuple[float, float] = (0, 1)
    log: bool = False
    whole: bool = False

    def place(self, value: Any) -> float:
        if self.choices:
            return list(self.choices).index(label(value)) / (len(self.choices) - 1)
        low, high, value = (math.log(each) if self.log else each for each in (*self.ends, value))
        return (value - low) / (high - low) if high > low else 0.5

    def ticks(self) -> dict[float, str]:
        if self.choices:
            names = list(self.choices)[:: math.ceil(len(self.choices) / _MOST_TICKS)]
            return {self.place(name): self.choices[name] for name in names}
        low, high = self.ends
        values = (low * (high / low) ** (n / 4) if self.log else low + (high - low) * n / 4 for n in range(5))
        return {self.place(value): shown(value) for value in (map(round, values) if self.whole else values)}


def scales_of(ranked: list[RankedTrial], distributions: dict[str, Distribution]) -> dict[str, Scale]:
    """The parameters that differ between these trials."""
    scales = {}
    for key in dict.fromkeys(key for each in ranked for key in each.trial.params):
        values = [each.trial.params[key] for each in ranked if key in each.trial.params]
        seen, found = {label(value): _tick_text(value) for value in values}, distributions.get(key)
        if len(seen) < 2:
            continue
        are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
        if are_numbers and (not found or not found.listed or found.inner):
            # An edit may have moved or dropped the range.
            ends = [*values, *(found.values if found and not found.listed else ())]
            log, whole = bool(found and found.log and min(ends) > 0), all(type(end) is int for end in ends)
            scales[key] = Scale(ends=(min(ends), max(ends)), log=log, whole=whole and (not found or found.whole))
        else:
            written = [name for name in map(label, found.values if found else ()) if name in seen]
            scales[key] = Scale({name: seen[name] for name in [*written, *seen]})
    return scales


def _tick_text(value: Any) -> str:
    return textwrap.fill(shown(value), _TICK_LETTERS) if is_steps(value) else shortened(label(value), _TICK_LETTERS + 2)


def parallel_coordinates(ranked: list[RankedTrial], scales: dict[str, Scale]) -> Chart:
    title = "Parallel coordinates"
    if not scales:
        return Chart(title, "No parameter differs between the scored trials.")
    caption = "A line for each trial. Where the highest lines gather on an axis, that value is worth keeping."
    return Custom(title, caption, partial(_draw, ranked, scales))


def _draw(ranked: list[RankedTrial], scales: dict[str, Scale], figure: ChartFigure) -> None:
    objective = Scale(ends=(min(map(score, ranked)), max(map(score, ranked))))
    ticks = {"objective\n(%)": objective.ticks()}
    for key, scale in scales.items():
        conditional = any(key not in each.trial.params for each in ranked)
        ticks[key.replace(".", ".\n")] = scale.ticks() | ({_UNUSED: "not used"} if conditional else {})

    def line(entry: RankedTrial) -> list[float]:
        params = entry.trial.params
        places = [scale.place(params[key]) if key in params else _UNUSED for key, scale in scales.items()]
        return [objective.place(score(entry)), *places]

    figure.set_size_inches(max(7, 0.4 + 1.25 * len(ticks)), 4.8)
    axes, places = figure.subplots(), range(len(ticks))
    for name, colour, trials in _groups(ranked):
        width = 2.2 if len(trials) == 1 else 0.9 if len(trials) < 100 else 0.25
        heights = [height for each in trials for height in (*line(each), math.nan)]  # NaN lifts the pen
        axes.plot([*places, math.nan] * len(trials), heights, color=colour, linewidth=width, **named(name))
        figure.notes += [Note(axes, point, note(each)) for each in trials for point in enumerate(line(each))]
    backing = {"color": "white", "alpha": 0.85, "pad": 0}
    for place, labels in enumerate(ticks.values()):
        for height, text in labels.items():
            level = "top" if "\n" in text and height == 1 else "center"
            axes.text(place + 0.03, height, literal(text, 200), va=level, bbox=backing, in_layout=False)
    axes.set_xticks(places, [literal(title, 80) for title in ticks])
    axes.set(xlim=(-0.4, len(places) - 0.05), yticks=[], frame_on=False)
    axes.grid(axis="x", color=INK)
    legend_above(axes, columns=4)


def _groups(ranked: list[RankedTrial]) -> list[tuple[str, str, list[RankedTrial]]]:
    """The name, colour and trials of each group of lines, the backmost first."""
    # The leaderboard's order would not do, since a baseline can win with a lower objective than the lines above it.
    by_score = sorted(ranked, key=lambda each: (each.trial.state == "finished", score(each)), reverse=True)
    leading = min(20, max(2, len(ranked) // 4))
    baseline = [each for each in ranked if each.trial.id == BASELINE]
    groups = [
        ("other trials", GREY, [each for each in by_score[leading:] if each not in baseline]),
        (f"highest {leading}", BLUE, [each for each in by_score[1:leading] if each not in baseline]),
        ("baseline", ORANGE, baseline),
        (f"highest (trial {by_score[0].trial.id})", GREEN, [each for each in by_score[:1] if each not in baseline]),
    ]
    return [(name, colour, trials) for name, colour, trials in groups if trials]
