"""The parallel coordinates of a search's parameters."""

import math
from dataclasses import dataclass
from typing import Any

from tuner.reporting.charts import BLUE, GREEN, GREY, ORANGE, Axis, Chart, Parallel
from tuner.reporting.search_charts import note, score
from tuner.searching.leaderboard import RankedTrial
from tuner.spaces.distribution import Distribution, label, shown
from tuner.store.records import BASELINE

_MOST_TICKS = 14
_UNUSED = -0.12


@dataclass(frozen=True)
class Scale:
    """Where a parameter's values lie between 0 and 1: evenly for `choices`, or else between two `ends`."""

    choices: tuple[str, ...] = ()
    ends: tuple[float, float] = (0, 1)
    log: bool = False
    whole: bool = False

    def place(self, value: Any) -> float:
        if self.choices:
            return self.choices.index(label(value)) / (len(self.choices) - 1) if self.choices[1:] else 0.5
        low, high, value = (math.log(each) if self.log else each for each in (*self.ends, value))
        return (value - low) / (high - low) if high > low else 0.5

    def ticks(self) -> dict[float, str]:
        if self.choices:
            return {self.place(name): name for name in self.choices[:: math.ceil(len(self.choices) / _MOST_TICKS)]}
        low, high = self.ends
        values = (low * (high / low) ** (n / 4) if self.log else low + (high - low) * n / 4 for n in range(5))
        return {self.place(value): shown(value) for value in (map(round, values) if self.whole else values)}


def scales_of(ranked: list[RankedTrial], distributions: dict[str, Distribution]) -> dict[str, Scale]:
    """The parameters that differ between these trials."""
    scales = {}
    for key in dict.fromkeys(key for each in ranked for key in each.trial.params):
        values = [each.trial.params[key] for each in ranked if key in each.trial.params]
        seen, found = dict.fromkeys(map(label, values)), distributions.get(key)
        if len(seen) < 2:
            continue
        if found and not found.listed and all(map(found.holds, values)):
            scales[key] = Scale(ends=(found.values[0], found.values[1]), log=found.log, whole=found.whole)
        else:
            written = [name for name in map(label, found.values if found else ()) if name in seen]
            scales[key] = Scale(tuple(dict.fromkeys([*written, *seen])))
    return scales


def parallel_coordinates(ranked: list[RankedTrial], scales: dict[str, Scale]) -> Chart:
    title = "Parallel coordinates"
    if not scales:
        return Chart(title, "No parameter differs between the scored trials.")
    objective = Scale(ends=(min(map(score, ranked)), max(map(score, ranked))))
    axes = [Axis("objective (%)", ticks=objective.ticks())]
    for key, scale in scales.items():
        conditional = any(key not in each.trial.params for each in ranked)
        axes.append(Axis(key, ticks=scale.ticks() | ({_UNUSED: "not used"} if conditional else {})))

    def line(entry: RankedTrial) -> list[float]:
        params = entry.trial.params
        places = [scale.place(params[key]) if key in params else _UNUSED for key, scale in scales.items()]
        return [objective.place(score(entry)), *places]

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
    return Parallel(
        title,
        "A line for each trial. Where the highest lines gather on an axis, that value is worth keeping.",
        axes,
        [(name, colour, {note(each): line(each) for each in own}) for name, colour, own in groups if own],
    )
