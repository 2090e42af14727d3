"""Learning `auto`'s default ensemble and portfolio from the libraries of some cohorts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from benchmarks.replay.library import Entry
from emg.evaluation.metrics import objective_of
from tuner.searching.ensemble_choice import Votes
from tuner.spaces.settings import Settings

_PORTFOLIO = 3
Vote = tuple[int, ...]
"""Positions in the library. The baseline has 0."""


@dataclass(frozen=True)
class Learnt:
    voters: Vote
    """Those that vote with the baseline by default."""
    portfolio: Vote


def objectives_of_votes(entries: Sequence[Entry], settings: Settings) -> dict[Vote, float]:
    """The objective on all of a cohort's users of each largest vote that has the baseline and fits the limits."""
    votes, limits = Votes([entry.sessions for entry in entries], settings.goal), settings.ensemble
    return {
        others: float(objective_of(votes.accuracies(frozenset((0, *others))), settings.goal))
        for others in combinations(range(1, len(entries)), limits.most - 1)
        if sum(entries[index].decision_ms for index in (0, *others)) <= limits.decision_ms
    }


def learn(cohorts: Sequence[dict[Vote, float]]) -> Learnt:
    """The vote that is best on average, and then one by one the points that most raise each cohort's own best vote."""
    everywhere = [vote for vote in cohorts[0] if all(vote in cohort for cohort in cohorts)]
    objectives = np.array([[cohort[vote] for vote in everywhere] for cohort in cohorts])
    voters = everywhere[objectives.mean(0).argmax()]

    @cache
    def reach(points: Vote) -> float:
        return float(objectives[:, [set(vote) <= set(points) for vote in everywhere]].max(1).mean())

    points = voters
    for _ in range(_PORTFOLIO):
        others = sorted({index for vote in everywhere for index in vote} - set(points))
        points = max(((*points, index) for index in others), key=reach)
    return Learnt(voters, points[len(voters) :])
