"""The effect of one setting on the objective, with an interval that allows for both the users and the seeds.

Users and seeds are crossed random effects. A setting suits some users more than others, which only more users average
out. A training's luck moves all users together and each by themselves, which more seeds average out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from emg.config import Objective
from emg.evaluation.metrics import objective_of

Verdict = Literal["better", "worse", "no effect", "cannot tell", "not measured"]
BySeed = Mapping[int, Mapping[str, float]]
"""Seed → user → balanced accuracy."""

ALPHA = 0.05
FEWEST_USERS = 3
_WORST_QUARTER = Objective(kind="worst_quarter")
_USUAL_WEIGHT = 3
"""For how many seeds the usual luck counts, beside what a study's own seeds show."""
_MOST_BORROWED = 3
"""For how many seeds the luck of the default config counts at most, beside that of the change itself."""
_MOST_SEEDS = 20
_TOO_MANY = 100_000
"""Users or seeds, for any study."""


@dataclass(frozen=True)
class Noise:
    """The variances behind a change in the objective."""

    of_users: float
    """Of the setting's lasting effect, from user to user."""
    of_seeds: float
    """Of the luck that moves all users together, from seed to seed."""
    of_both: float
    """Of the luck of one user with one seed."""
    borrowed: int
    """For how many further seeds that part of `of_seeds` counts which the change itself did not show."""
    skewness: float
    """Of the users' changes."""

    def error(self, users: int, seeds: int) -> tuple[float, float]:
        """The change's standard error with so many users and seeds, and its degrees of freedom by Satterthwaite.

        Those are at most two fewer than the users, from whom both a mean and a spread are estimated.
        """
        by_user, by_seed = (self.of_users + self.of_both / seeds) / users, self.of_seeds / seeds
        if by_user + by_seed < 1e-18:
            return 0, users - 1
        freedom = (by_user + by_seed) ** 2 / (by_user**2 / (users - 1) + by_seed**2 / (self.borrowed + seeds - 1))
        return math.sqrt(by_user + by_seed), min(freedom, users - 2)

    def reach(self, users: int, seeds: int, alpha: float) -> float:
        """Half the width of Student's interval."""
        error, freedom = self.error(users, seeds)
        return error * float(stdtrit(freedom, 1 - alpha / 2))


@dataclass(frozen=True)
class Estimate:
    """What a value of a setting changes against its default, on the same users and seeds."""

    change: float
    """In the objective, averaged over the seeds."""
    worst_quarter_change: float
    """In the mean of the worst quarter of users, who need not be the same people with both values."""
    users: int
    seeds: int
    noise: Noise

    def interval(self, alpha: float) -> tuple[float, float]:
        """The interval that misses with a probability of `alpha`.

        If a few users gain or lose much, a sample tends to hold too few of them. So it reaches further on their side.
        """
        reach = self.noise.reach(self.users, self.seeds, alpha)
        tail = reach * self.noise.skewness / math.sqrt(self.users)
        return self.change - reach + min(tail, 0), self.change + reach + max(tail, 0)

    def verdict(self, alpha: float, margin: float) -> Verdict:
        """A change that is sure, but surely within the `margin`, is no effect."""
        low, high = self.interval(alpha)
        if -margin <= low and high <= margin:
            return "no effect"
        return "better" if low > 0 else "worse" if high < 0 else "cannot tell"

    def needs(self, alpha: float, margin: float) -> tuple[int, int] | None:
        """About how many users and seeds would give a verdict, if the change stayed. More seeds are preferred.

        None if no study could have so many.
        """
        low, high = self.interval(alpha)
        lopsided = (high - low) / 2 / max(self.noise.reach(self.users, self.seeds, alpha), 1e-12)
        room = max(abs(self.change), margin - abs(self.change)) / max(lopsided, 1)
        most_seeds = max(_MOST_SEEDS, self.seeds + 1)
        for seeds in range(self.seeds + 1, most_seeds + 1):
            if self.noise.reach(self.users, seeds, alpha) < room:
                return self.users, seeds
        users, seeds, room_for_seeds = self.users, self.seeds, room / math.sqrt(2)  # leaves half the variance to users
        while seeds < _TOO_MANY and self.noise.reach(_TOO_MANY, seeds, alpha) > room_for_seeds:
            seeds += 1 + seeds // 5
        while users < _TOO_MANY and self.noise.reach(users, seeds, alpha) >= room:
            users += 1 + users // 10
        return (users, seeds) if max(users, seeds) < _TOO_MANY else None


def judged_by(objective: Objective) -> Objective:
    """The objective in which effects are given. A sample's worst user estimates nothing, so a quarter stands in."""
    return objective.model_copy(update={"kind": "worst_quarter"}) if objective.kind == "worst" else objective


def estimate(own: BySeed, default: BySeed, objective: Objective) -> Estimate | None:
    """The change from `default` to `own`. There is none without a common seed and a few common users."""
    seeds, objective = sorted(own.keys() & default.keys()), judged_by(objective)
    trainings = [*own.values(), *default.values()]
    users = sorted(set.intersection(*map(set, trainings))) if seeds else []
    if len(users) < FEWEST_USERS:
        return None

    def table(scores: BySeed, rows: list[int]) -> np.ndarray:
        return np.array([[scores[seed][user] for user in users] for seed in rows])

    changed, unchanged = table(own, seeds), table(default, seeds)
    changes = _contributions(changed, objective) - _contributions(unchanged, objective)
    return Estimate(
        change=float(changes.mean()),
        worst_quarter_change=float(
            (objective_of(changed, _WORST_QUARTER) - objective_of(unchanged, _WORST_QUARTER)).mean()
        ),
        users=len(users),
        seeds=len(seeds),
        noise=_noise(changes, _contributions(table(default, sorted(default)), objective)),
    )


def _contributions(accuracies: np.ndarray, objective: Objective) -> np.ndarray:
    """The jackknife's pseudo-values, shaped (seeds, users), moved so that each seed's mean is its objective."""
    users = accuracies.shape[1]
    others = np.broadcast_to(np.arange(users), (users, users))[~np.eye(users, dtype=bool)].reshape(users, -1)
    pseudo = -(users - 1) * objective_of(accuracies[:, others], objective)
    return pseudo - pseudo.mean(1, keepdims=True) + objective_of(accuracies, objective)[:, None]


def luck_of(table: np.ndarray) -> tuple[float, float]:
    """The variance of a seed's luck with all users, and with one, by the analysis of variance of (seeds, users)."""
    seeds, users = table.shape
    if seeds == 1:
        return 0, 0
    left = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    of_both = float((left**2).sum() / ((seeds - 1) * (users - 1)))
    return max(0, float(table.mean(1).var(ddof=1)) - of_both / users), of_both


def _usual_luck(of_both: float) -> float:
    """The variance of the luck that moves all users together, as it usually goes with that of one user's own.

    On real cohorts it was under a twentieth of that for trained networks, and a sixth for one that had barely begun.
    Such a network is known by its users' changes, which vary by over 8 points between seeds.
    """
    return of_both * float(np.clip(of_both / 0.25**2, 0.1, 0.3))


def _noise(changes: np.ndarray, default: np.ndarray) -> Noise:
    """The noise in the users' `changes`.

    A few seeds tell little of the luck that moves all users together. So what they show is pooled with what the
    seeds of the `default` config show, and with what is usual if that is more.
    """
    seeds, repeats = len(changes), min(len(default) - 1, _MOST_BORROWED)
    per_user = changes.mean(0) - changes.mean()
    between_users = float(per_user.var(ddof=1))
    of_seeds, of_both = luck_of(changes)
    default_of_seeds, default_of_both = luck_of(default)
    if seeds == 1:  # one seed cannot tell a user's luck from what the setting does to them
        of_both = min(2 * default_of_both, between_users) if repeats else between_users / 2
    # A change holds the luck of two trainings, but no more than it is large: both values may share their weights.
    of_default = min(2 * default_of_seeds, float((changes**2).mean()))
    shown = repeats + seeds - 1
    measured = (repeats * of_default + (seeds - 1) * of_seeds) / max(1, shown)
    pooled = (_USUAL_WEIGHT * _usual_luck(of_both) + shown * measured) / (_USUAL_WEIGHT + shown)
    return Noise(
        of_users=max(0, between_users - of_both / seeds),
        of_seeds=max(measured, pooled),
        of_both=of_both,
        borrowed=_USUAL_WEIGHT + repeats,
        skewness=float((per_user**3).mean() / per_user.std() ** 3) if between_users > 1e-18 else 0,
    )
