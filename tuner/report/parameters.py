"""The charts of what a search's parameters did."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution

from tuner.report.charts import BLUE, GREEN, GREY, ORANGE, Axis, Bars, Chart, Parallel
from tuner.report.search_charts import note, score
from tuner.searching.leaderboard import RankedTrial
from tuner.spaces.distribution import Distribution, label
from tuner.store.records import BASELINE

_TRIALS_FOR_IMPORTANCE = 8
_MOST_TICKS = 14
_UNUSED = -0.12


def shown(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) and abs(value) < 1000 else label(value)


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


def importance(ranked: list[RankedTrial], scales: dict[str, Scale]) -> Chart:
    """The chart of which parameters matter. `ranked` holds the trials that finished or were pruned."""
    title = "Parameter importance"
    if not scales:
        return Chart(title, "No parameter differs between the scored trials.")
    if len(ranked) < _TRIALS_FOR_IMPORTANCE:
        return Chart(title, f"This takes {_TRIALS_FOR_IMPORTANCE} scored trials, and the search has {len(ranked)}.")
    scores = {score(each) if each.scores else None for each in ranked}
    shares = _importances(ranked, scales) if len(scores) > 1 else {}
    if sum(shares.values()) < 1e-9:
        return Chart(title, "Nothing in the parameters sets the best trials apart from the rest.")
    return Bars(
        title,
        f"How far each parameter sets the best quarter of {len(ranked)} trials apart from the whole (Optuna's "
        "PED-ANOVA). It describes this search and its ranges, and is rough with few trials.",
        names=list(shares),
        values=[100 * share / sum(shares.values()) for share in shares.values()],
        name_title="",
        value_title="share of importance (%)",
        horizontal=True,
    )


def _merit(entry: RankedTrial) -> tuple[bool, bool, float]:
    """The sorting key: finished trials above pruned ones, and those without a score by how far they got."""
    trial = entry.trial
    return trial.state == "finished", trial.scores is not None, score(entry) if trial.scores else trial.spent


def _importances(ranked: list[RankedTrial], scales: dict[str, Scale]) -> dict[str, float]:
    """Each parameter's importance, from the order of the trials alone.

    Ranges are cut into a few bands. Left continuous, one good trial at a lonely value outweighs any real effect.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler())
    bands = 3 if len(ranked) < 50 else 5
    distributions = {key: CategoricalDistribution(scale.choices or range(bands)) for key, scale in scales.items()}
    places = {merit: place for place, merit in enumerate(sorted({_merit(each) for each in ranked}))}
    for each in ranked:
        params = {
            key: label(value) if scales[key].choices else min(int(bands * scales[key].place(value)), bands - 1)
            for key, value in each.trial.params.items()
            if key in scales
        }
        value = places[_merit(each)]
        own: dict[str, BaseDistribution] = {key: distributions[key] for key in params}
        study.add_trial(optuna.trial.create_trial(params=params, distributions=own, value=value))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of parameters that few trials used; the caption says as much
        return optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.25).evaluate(study)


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

    leading = min(20, max(2, len(ranked) // 4))
    groups = [
        ("other trials", GREY, ranked[leading:]),
        (f"best {leading}", BLUE, ranked[1:leading]),
        ("baseline", ORANGE, [each for each in ranked if each.trial.id == BASELINE]),
        (f"best (trial {ranked[0].trial.id})", GREEN, ranked[:1]),
    ]
    return Parallel(
        title,
        "A line for each trial. Where the best lines gather on an axis, that value is worth keeping.",
        axes,
        [(name, colour, {note(each): line(each) for each in own}) for name, colour, own in groups if own],
    )
