"""The user-scaling study: accuracy against the number of training users, and of repetitions."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from tuner.reporting.charts import BLUE, GREEN, RED, Axis, Chart, Panel, Plot, Series
from tuner.reporting.search_charts import score
from tuner.searching.leaderboard import RankedTrial

_AMOUNTS = {"train_users": "training users", "first_reps": "repetitions"}
_ORDERS = {"random": BLUE, "worst_first": RED, "best_first": GREEN}


@dataclass(frozen=True)
class Point:
    """A finished trial: how much it trained on, and its users' mean accuracy in percent."""

    amounts: dict[str, float]
    """`train_users` and `first_reps`, which are infinite for all that there is."""
    user_order: str
    order_seed: int
    accuracy: float


def scaling_charts(ranked: list[RankedTrial]) -> dict[str, Chart]:
    """The study's chart by its name. There is none unless an amount of training data varies among finished trials."""
    varied = [key for key in _AMOUNTS if any(f"split.{key}" in each.trial.params for each in ranked)]
    points = [_point(each) for each in ranked if each.trial.state == "finished"]
    if not varied or not points:
        return {}
    caption = (
        "The validation users' mean balanced accuracy. Whiskers are a 95% t interval over the random orders of users, "
        "where there are several. A number beyond what the data set has means all of it, and any other searched "
        "parameter is averaged over."
    )
    panels = [_panel(points, key, [other for other in varied if other != key]) for key in varied]
    curve, axis = panels[0].series[0], panels[0].x
    least, most = (f"{curve.y[end]:.1f}% with {axis.ticks[curve.x[end]]}" for end in (0, -1))
    answer = f"It goes from {least} to {most} {axis.title}." if curve.x[1:] else ""
    return {"user_scaling": Plot("Accuracy against the amount of training data", caption, panels, answer=answer)}


def _point(entry: RankedTrial) -> Point:
    defaults = dict.fromkeys(_AMOUNTS) | {"user_order": "random", "order_seed": 0}
    fixed = defaults | entry.trial.config.get("split", {})
    split = {key: entry.trial.params.get(f"split.{key}", fixed[key]) for key in defaults}
    amounts = {key: split[key] or math.inf for key in _AMOUNTS}
    return Point(amounts, split["user_order"], split["order_seed"], score(entry, "mean"))


def _panel(points: list[Point], key: str, others: list[str]) -> Panel:
    """Accuracy against one amount. The other is held where the curve is most complete, and there at its largest."""
    title = ""
    for other in others:
        curves = defaultdict(set)
        for point in points:
            curves[point.amounts[other]].add(point.amounts[key])
        _, held = max((len(curve), amount) for amount, curve in curves.items())
        points = [point for point in points if point.amounts[other] == held]
        title = f"with {_amount(held)} {_AMOUNTS[other]}"
    amounts = sorted({point.amounts[key] for point in points})
    beyond = 2 * max(filter(math.isfinite, amounts), default=1)
    places = {amount: min(amount, beyond) for amount in amounts}
    series = [
        _curve(own, key, places, order)
        for order in _ORDERS
        if (own := [point for point in points if point.user_order == order])
    ]
    ticks = {place: _amount(amount) for amount, place in places.items()}
    return Panel(series, Axis(_AMOUNTS[key], log=True, ticks=ticks), Axis("balanced accuracy (%)"), title)


def _curve(points: list[Point], key: str, places: dict[float, float], order: str) -> Series:
    found: dict[float, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for point in sorted(points, key=lambda point: point.amounts[key]):
        found[point.amounts[key]][point.order_seed].append(point.accuracy)
    samples = {amount: [float(np.mean(own)) for own in seeds.values()] for amount, seeds in found.items()}
    name = order.replace("_", " ")
    return Series(
        name,
        [places[amount] for amount in samples],
        [float(np.mean(sample)) for sample in samples.values()],
        _ORDERS[order],
        "joined",
        [f"{name}, {_amount(n)} {_AMOUNTS[key]}: {np.mean(sample):.1f}%" for n, sample in samples.items()],
        [_interval(sample) for sample in samples.values()] if order == "random" else (),
    )


def _interval(sample: list[float]) -> tuple[float, float] | None:
    from scipy.special import stdtrit

    if len(sample) < 2:
        return None
    mean, half = np.mean(sample), stdtrit(len(sample) - 1, 0.975) * np.std(sample, ddof=1) / math.sqrt(len(sample))
    return float(max(mean - half, 0)), float(min(mean + half, 100))


def _amount(amount: float) -> str:
    return "all" if amount == math.inf else str(amount)
