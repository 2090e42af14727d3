"""How far to trust a result. Users, not windows, are the sample."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
from pydantic import BaseModel, computed_field

from emg.config import Objective
from emg.evaluation.metrics import objective_of

ENOUGH_USERS = 20
_RESAMPLES = 2000
ALPHA = 0.05
FEWEST_FOR_A_VERDICT = 6  # users; with fewer, even the smallest p of the permutation test is above ALPHA
_PERMUTATIONS = 2048  # which is all of them for up to 12 users
_PERMUTATIONS_PER_COMPARISON = 40  # so that the smallest p stays below ALPHA after the correction
_BISECTIONS = 16
_FEWEST_FOR_AN_INTERVAL, _MOST_FOR_LOGIT_NORMAL = 6, 30  # users; see benchmarks/intervals.py
_WIDEST = 0.5  # of an interval that says something
_NEAREST_TO_BOUNDS = 0.005  # so that a perfect score has a logit
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((rank + 0.5) / 100) for rank in range(100)])


def interval(accuracies: Sequence[float], objective: Objective) -> tuple[float, float] | None:
    """A 95% interval for the objective over the population that the users stand for.

    There is none where it would say nothing: for too few users, for equal scores, or if it spans half the scale. Nor is
    there one for the worst user, as a sample's minimum estimates no fixed quantity.
    """
    values = np.asarray(accuracies, float)
    if len(values) < _FEWEST_FOR_AN_INTERVAL or objective.kind == "worst" or not np.ptp(values):
        return None
    method = logit_normal_interval if len(values) <= _MOST_FOR_LOGIT_NORMAL else studentised_interval
    estimate, (low, high) = float(objective_of(values, objective)), method(values, objective)
    low, high = min(max(low, 0), estimate), max(min(high, 1), estimate)
    return (low, high) if high - low <= _WIDEST else None


def logit_normal_interval(values: np.ndarray, objective: Objective) -> tuple[float, float]:
    """The interval if the scores' logits are normal, from generalised pivots of their mean and spread.

    A few users seldom include one of the rare ones who lag. Resampling cannot supply those, but this shape has them.
    """
    inner = values.clip(_NEAREST_TO_BOUNDS, 1 - _NEAREST_TO_BOUNDS)
    logits, users, rng = np.log(inner / (1 - inner)), len(values), np.random.default_rng(0)
    spreads = logits.std() * np.sqrt(users / rng.chisquare(users - 1, _RESAMPLES))
    means = logits.mean() + spreads * rng.normal(size=_RESAMPLES) / np.sqrt(users)
    populations = (1 + np.tanh((means[:, None] + spreads[:, None] * _NORMAL_QUANTILES) / 2)) / 2
    low, high = np.quantile(objective_of(populations, objective), [ALPHA / 2, 1 - ALPHA / 2])
    return float(low), float(high)


def studentised_interval(values: np.ndarray, objective: Objective) -> tuple[float, float]:
    """The studentised bootstrap's interval. It assumes no shape, but with few users it is erratic and very wide."""
    estimate, error = objective_of(values, objective), _standard_error(values, objective)
    draws = values[np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))]
    pivots = (objective_of(draws, objective) - estimate) / np.maximum(_standard_error(draws, objective), 1e-9)
    low, high = estimate - np.quantile(pivots, [1 - ALPHA / 2, ALPHA / 2]) * error
    return float(low), float(high)


def _standard_error(values: np.ndarray, objective: Objective) -> np.ndarray:
    """The standard error of the objective along the last axis."""
    return _influence(values, objective).std(-1) / np.sqrt(values.shape[-1])


def _influence(values: np.ndarray, objective: Objective) -> np.ndarray:
    """How far each user moves the objective, to first order and up to a constant. `worst` has no such form."""
    if objective.kind == "worst_quarter":
        return 4 * np.minimum(values - np.quantile(values, 0.25, axis=-1, keepdims=True), 0)
    centred = values - values.mean(-1, keepdims=True)
    return centred - objective.k * centred**2 / (2 * np.maximum(values.std(-1, keepdims=True), 1e-12))


def few_users_warning(users: int, scored_in: str) -> str | None:
    if users >= ENOUGH_USERS:
        return None
    noun = "user" if users == 1 else "users"
    return (
        f"Only {users} {noun} scored in {scored_in}: with fewer than {ENOUGH_USERS}, the figures are a rough guide, "
        "and other people may rank the configs differently."
    )


@dataclass(frozen=True)
class Pairs:
    """The same users' balanced accuracies with a config and with its baseline, and the objective that judges them."""

    config: np.ndarray
    baseline: np.ndarray
    objective: Objective

    @classmethod
    def of(cls, config: Mapping[str, float], baseline: Mapping[str, float], objective: Objective) -> "Pairs":
        """The pairs of the users who were scored with both."""
        users = sorted(config.keys() & baseline.keys())
        return cls(np.array([config[user] for user in users]), np.array([baseline[user] for user in users]), objective)


def lead(pairs: Pairs) -> tuple[float, float]:
    """How far the config's objective is above the baseline's, and the standard error of that over users.

    The worst user has no such error, so that of the mean stands in for it. With a single user it is 0.
    """
    objective, users = pairs.objective, len(pairs.config)
    change = float(objective_of(pairs.config, objective) - objective_of(pairs.baseline, objective))
    if objective.kind == "worst":
        objective = Objective(k=0)
    influence = _influence(pairs.config, objective) - _influence(pairs.baseline, objective)
    return change, float(influence.std(ddof=1) / np.sqrt(users)) if users > 1 else 0.0


class PermutationTest:
    """A paired permutation test of the change in the objective.

    If a config is no different from its baseline, a user's two scores might as well be swapped. The p-value is the
    share of such swaps that give a change at least as clear as the one observed, in either direction.
    """

    def __init__(self, pairs: Pairs, permutations: int = _PERMUTATIONS) -> None:
        self._pairs = pairs
        self._swaps = _swaps(len(pairs.config), permutations)
        self.change = float(self._change(pairs.config, pairs.baseline))

    def p(self, gain: float = 0) -> float:
        """The p-value of the hypothesis that the config only adds `gain` to the score of each user."""
        own, other = self._pairs.config - gain, self._pairs.baseline
        clarity = np.abs(self._statistic(np.where(self._swaps, other, own), np.where(self._swaps, own, other)))
        observed = clarity[0] * (1 - 1e-6)  # so that rounding does not break a tie
        return float(np.mean(clarity >= observed))

    def interval(self, correction: int = 1) -> tuple[float, float] | None:
        """The gains that the test does not reject once p is multiplied by `correction`.

        It holds the observed change, and holds 0 exactly if 0 is not rejected. There is none if the users are too few
        to reject any gain.
        """

        def rejects(gain: float) -> bool:
            return self.p(gain) * correction < ALPHA

        beyond = 2 * (1 + self._pairs.objective.k)  # more than an objective can change
        if not (rejects(-beyond) and rejects(beyond)):
            return None
        if not rejects(0):
            return _edge(min(0, self.change), -beyond, rejects), _edge(max(0, self.change), beyond, rejects)
        below, above = (0, beyond) if self.change > 0 else (-beyond, 0)
        return _edge(self.change, below, rejects), _edge(self.change, above, rejects)

    def _change(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        objective = self._pairs.objective
        return np.round(objective_of(own, objective) - objective_of(other, objective), 12)

    def _statistic(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The change, scaled by its standard error where there is one.

        The scaling keeps the test near its level when two configs have the same objective but differ in spread.
        """
        change, objective = self._change(own, other), self._pairs.objective
        if objective.kind == "worst":
            return change
        spread = (_influence(own, objective) - _influence(other, objective)).std(-1)
        return change / np.maximum(spread, 1e-9)


def _swaps(users: int, most: int) -> np.ndarray:
    """Whose scores each permutation swaps, shaped (permutations, users). The first one swaps nobody's.

    Swapping everyone else instead only changes the sign, so a complete list never needs to swap the last user.
    """
    distinct = 2 ** (users - 1)
    if distinct <= most:
        binary_digits = np.arange(distinct)[:, None] >> np.arange(users) & 1
        return binary_digits.astype(bool)
    swaps = np.random.default_rng(0).random((most, users)) < 0.5
    swaps[0] = False
    return swaps


def _edge(kept: float, rejected: float, rejects: Callable[[float], bool]) -> float:
    """The last value that is kept on the way from one that is kept to one that is rejected, found by bisection."""
    for _ in range(_BISECTIONS):
        middle = (kept + rejected) / 2
        kept, rejected = (kept, middle) if rejects(middle) else (middle, rejected)
    return kept


class Comparison(BaseModel):
    """A config against its baseline on the same users. The verdict, interval and p-values are about the objective."""

    objective_change: float
    objective_interval: tuple[float, float] | None
    confidence: float
    """The level of that interval: 0.95, or more where the correction for several configs asks for it."""
    p: float
    p_holm: float
    difference: float
    """The change in the users' mean."""
    better: int
    """How many users scored higher than with the baseline."""
    worse: int

    @property
    def finding(self) -> str | None:
        """`better`, `worse`, or None if the config cannot be told from its baseline."""
        if self.p_holm >= ALPHA:
            return None
        return "better" if self.objective_change > 0 else "worse"

    @property
    def p_text(self) -> str:
        """The corrected p-value, which rounding never takes across the threshold."""
        rounded = float(f"{self.p_holm:.2g}")
        return f"{min(rounded, ALPHA - 0.001) if self.finding else rounded:g}"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        """The comparison as the rest of a sentence that begins with "It"."""
        claim = f"is {self.finding} than" if self.finding else "cannot be told from"
        bounds = "too few users for an interval"
        if self.objective_interval:
            bounds = f"{100 * self.confidence:.4g}% interval {' to '.join(map(points, self.objective_interval))}"
        return (
            f"{claim} the baseline (objective {points(self.objective_change)} points, {bounds}, p = {self.p_text}; "
            f"{self.better} {'user' if self.better == 1 else 'users'} better, {self.worse} worse)"
        )


def points(change: float) -> str:
    """A change in percentage points, with its sign. Only a change of 0 is written as 0."""
    if change == 0:
        return "0"
    return f"{100 * change:+.1f}" if abs(change) >= 0.001 else f"{100 * change:+.1g}"


def compare(contests: Sequence[Pairs], intervals: bool = True) -> list[Comparison]:
    """Each config against its baseline, with Holm's correction for how many configs there are.

    Holm's method takes the p-values from the smallest up, multiplies each by the number that are left, and stops at the
    first that fails. Each interval gets the correction of the step that decided its verdict, so the two always agree.
    The `intervals` take nearly all of the time, and can be left out.
    """
    permutations = _permutations(contests)
    p_values = [PermutationTest(pairs, permutations).p() for pairs in contests]
    comparisons, p_holm, correction = {}, 0.0, len(contests)
    for step, index in enumerate(np.argsort(p_values, kind="stable")):
        pairs, left = contests[index], len(contests) - step
        if p_holm < ALPHA:
            correction = left
        p_holm = min(1.0, max(p_holm, left * p_values[index]))
        test, changes = PermutationTest(pairs, permutations), np.round(pairs.config - pairs.baseline, 12)
        comparisons[index] = Comparison(
            objective_change=test.change,
            objective_interval=test.interval(correction) if intervals else None,
            confidence=1 - ALPHA / correction,
            p=p_values[index],
            p_holm=p_holm,
            difference=float(changes.mean()),
            better=int((changes > 0).sum()),
            worse=int((changes < 0).sum()),
        )
    return [comparisons[index] for index in range(len(contests))]


def first_better(contests: Sequence[Pairs], among: Iterable[int]) -> int | None:
    """The first position of those `among` the contests whose config `compare` finds better.

    Comparing hundreds of configs takes minutes, and one's own p-value decides unless it is near the threshold.
    """
    compared = cache(lambda: compare(contests, intervals=False))
    for index in among:
        if lead(contests[index])[0] <= 0:
            continue
        p = PermutationTest(contests[index], _permutations(contests)).p()
        if p * len(contests) < ALPHA or (p < ALPHA and compared()[index].finding == "better"):
            return index
    return None


def _permutations(contests: Sequence[Pairs]) -> int:
    return max(_PERMUTATIONS, _PERMUTATIONS_PER_COMPARISON * len(contests))
