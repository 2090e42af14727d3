"""The charts of accuracy against false activations, and against a model's cost."""

import math
from collections.abc import Collection

from matplotlib.ticker import LogLocator, MaxNLocator

from emg.config import Limits
from emg.training.messages import SweepPoint
from tuner.formatting.control import COST_NAMES, cost_number, figures_text
from tuner.formatting.words import percent
from tuner.reporting.charts import GREEN, GREY, INK, RED, Axis, Chart, Panel, Plot, Series
from tuner.reporting.search_charts import score, trial_series
from tuner.searching.leaderboard import RankedTrial
from tuner.spaces.distribution import shown
from tuner.spaces.settings import SearchLimits

_TICKS = (0, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)


def trade_off_charts(ranked: list[RankedTrial], limits: Limits, tested: Collection[int | None]) -> dict[str, Chart]:
    """The chart by its name; there is none unless validation measured false activations. `tested` are trials' ids."""
    finished = [each for each in ranked if each.trial.state == "finished" and _rate(each) is not None]
    if not finished:
        return {}
    series = _sweep(finished[0]) if finished[0] is ranked[0] else []
    series += trial_series(finished, _place)
    if places := [_place(each) for each in finished if each.trial.id in tested]:
        x, y = zip(*places, strict=True)
        series.append(Series("tested", x, y, INK, "rings"))
    heights = [height for each in series for height in each.y]
    margin = max(1, 0.08 * (max(heights) - min(heights)))
    y_span = min(heights) - margin, max(heights) + margin
    if (limit := limits.false_activations_per_min) is not None:
        series.insert(0, Series(f"limit of {limit:g}", [math.sqrt(limit)] * 2, y_span, RED, "dashes"))
    widest = max(1, *(place for each in series for place in each.x))
    ticks = {math.sqrt(rate): f"{rate:g}" for rate in _TICKS if rate == 0 or 0.08 < math.sqrt(rate) / widest <= 1.06}
    x_axis = Axis("false activations per minute", ticks=ticks, span=(-0.03 * widest, 1.06 * widest))
    caption = (
        "The top left is best. Each finished trial is shown on the validation users, with the search's own seed. The "
        "rate is that at rest or during background activity, whichever is higher, on a square-root scale."
    )
    panel = Panel(series, x_axis, Axis("objective (%)", span=y_span))
    calmest = min(finished, key=lambda each: (_rate(each), -score(each)))
    endings = {finished[0]: ".", calmest: ", the fewest."}
    answer = " ".join(
        f"Trial {each.trial.id} scores {score(each):.1f}% with {_rate(each):.1f} a minute{ending}"
        for each, ending in endings.items()
    )
    return {"false_activations": Plot("Accuracy against false activations", caption, [panel], answer=answer)}


def cost_charts(ranked: list[RankedTrial], limits: SearchLimits) -> dict[str, Chart]:
    """The chart by its name, with a panel for each cost in which the finished trials differ. There may be none."""
    panels, answer = [], ""
    for key, name in COST_NAMES.items():
        finished = [each for each in ranked if each.trial.state == "finished" and each.trial.costs.get(key)]
        places = {each: (each.trial.costs[key], score(each)) for each in finished}
        if len({cost for cost, _ in places.values()}) < 2:
            continue
        front: list[RankedTrial] = []
        for each in sorted(finished, key=lambda each: (places[each][0], -score(each))):
            if not front or score(each) > score(front[-1]):
                front.append(each)
        costs, heights = zip(*map(places.__getitem__, front), strict=True)
        series = [Series("front", costs, heights, GREY, "steps", labels=[str(each.trial.id) for each in front])]
        series += trial_series(finished, places.__getitem__)
        lowest = min(map(score, finished))
        margin = max(1, 0.1 * (heights[-1] - lowest))
        y_span = lowest - margin, heights[-1] + margin
        if limit := limits.on_cost.get(key):
            series.append(Series("limit", [limit] * 2, y_span, RED, "dashes"))
        x_axis = _cost_axis(name, [cost for each in series for cost in each.x])
        panels.append(Panel(series, x_axis, Axis("objective (%)", span=y_span)))
        answer = answer or _cost_answer(front, key)
    caption = (
        "The top left is best. The front joins the trials, numbered here, that no other beats at the same cost or "
        "less. The costs are those of the model that a test would make, and the time is an estimate for one core."
    )
    return {"cost": Plot("Accuracy against cost", caption, panels, answer=answer)} if panels else {}


def _cost_answer(front: list[RankedTrial], key: str) -> str:
    *cheaper, best = (
        f"trial {each.trial.id}, at {score(each):.1f}% with {figures_text({key: each.trial.costs[key]})}"
        for each in front
    )
    return f"The highest is {best}. " + (
        f"The best that costs less is {cheaper[-1]}." if cheaper else "None costs less."
    )


def _cost_axis(name: str, costs: list[float]) -> Axis:
    """An axis with round ticks, which is logarithmic if the costs differ more than tenfold."""
    low, high = min(costs), max(costs)
    log = high > 10 * low
    margin = (high / low) ** 0.1
    span = (low / margin, high * margin) if log else (low - 0.1 * (high - low), high + 0.1 * (high - low))
    locator = LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=99) if log else MaxNLocator(5)
    ticks = {float(at): cost_number(at) for at in locator.tick_values(*span) if span[0] <= at <= span[1]}
    return Axis(name, log=log, ticks=ticks, span=span)


def _rate(entry: RankedTrial) -> float | None:
    return entry.trial.usability.false_activations_per_min


def _place(entry: RankedTrial) -> tuple[float, float]:
    return math.sqrt(_rate(entry) or 0), score(entry)


def _sweep(winner: RankedTrial) -> list[Series]:
    """What the winner's weights gave with each combination of the swept values."""
    points = [point for point in winner.trial.sweep_points if point.false_activations_per_min is not None]
    if len(points) < 2:
        return []
    x = [math.sqrt(point.false_activations_per_min or 0) for point in points]
    y = [100 * point.objective for point in points]
    return [Series(f"sweep of trial {winner.trial.id}", x, y, GREEN, "crosses", [_note(point) for point in points])]


def _note(point: SweepPoint) -> str:
    values = " ".join(f"{key}={shown(value)}" for key, value in point.values.items())
    figures = figures_text(dict(point))
    return f"{values}\nobjective {percent(point.objective)}, {figures}"
