"""What a tested config gains from a calibration, and how well its streams tell who needs one."""

from collections.abc import Sequence
from itertools import product
from statistics import fmean
from typing import Self, get_args

import numpy as np
from pydantic import BaseModel

from emg.arithmetic import ceil_div
from emg.config import SCENARIOS, Objective
from emg.data.names import some
from emg.evaluation.calibrated_user import STRANGER, CalibratedUser, Sessions, method_name
from emg.evaluation.statistics import Comparison, Pairs, compare
from emg.evaluation.statistics import points as in_points
from tuner.formatting.words import counted, percent
from tuner.store.records import Scores

Seeds = Sequence[dict[str, CalibratedUser]]
"""What each seed of a config recorded, by user."""
CALIBRATION_WINDOWS = (
    "A calibration is scored on one window in 100 ms and without its own repetitions, so 'not calibrated' can differ "
    "from the test's other figures."
)
_WORTH_CALIBRATING = 0.05  # gain in balanced accuracy


class CalibratedScores(BaseModel):
    """The scores after so many repetitions, beside those of the stranger's model and of LDA on the same windows."""

    repetitions: int
    stranger: Scores
    calibrated: Scores
    lda: Scores
    users: dict[str, dict[str, float]]
    """Each user's balanced accuracy with each of these three."""

    @classmethod
    def of(cls, seeds: Sequence[dict[str, dict[str, float]]], count: int, objective: Objective) -> Self:
        """From each seed's balanced accuracies by user and method. The seeds are averaged user by user."""
        names = _methods(count)
        users = {
            user: {kind: fmean(seed[user][name] for seed in seeds) for kind, name in names.items()}
            for user in seeds[0]
            if all(user in seed for seed in seeds)
        }
        stranger, calibrated, lda = (Scores.of(_column(users, kind).values(), objective) for kind in names)
        return cls(repetitions=count, stranger=stranger, calibrated=calibrated, lda=lda, users=users)

    @property
    def by_method(self) -> dict[str, Scores]:
        """The three scores, under the names that columns and metrics have."""
        return {name: getattr(self, kind) for kind, name in _output_names(self.repetitions).items()}

    @property
    def gains(self) -> dict[str, float]:
        """What calibrating adds to each user's balanced accuracy."""
        return {user: own["calibrated"] - own[STRANGER] for user, own in self.users.items()}


class CalibrationPoint(CalibratedScores):
    """Those scores in one scenario, for the rest of the first session or for all later ones."""

    sessions: Sessions
    scenario: str
    comparison: Comparison | None = None
    """In `shuffled`: the calibrated model against the stranger's."""


class AdviceResult(BaseModel):
    """The streams' advice against each user's first scored sessions, in `shuffled` and after the fewest repetitions."""

    expected: dict[str, float]
    """Each user's expected accuracy, lowest first. One who got no advice is left out."""
    gains: dict[str, float] = {}
    """What calibrating added to each user's accuracy."""
    correlation: float | None
    """Of that with the real one."""
    excess: float | None
    """How much higher than the real one it is on average."""
    advised: list[str]
    objective_if_none: float
    objective_if_advised: float
    objective_if_all: float
    quarter_share: float | None
    """The share of everyone's gain in accuracy that falls to the quarter who are expected to do worst."""


class CalibrationResult(BaseModel):
    points: list[CalibrationPoint]
    advice: AdviceResult

    @property
    def shuffled(self) -> list[CalibrationPoint]:
        return [point for point in self.points if point.scenario == "shuffled"]


def calibration_result(seeds: Seeds, counts: Sequence[int], objective: Objective) -> CalibrationResult | None:
    """The seeds are averaged user by user. There is no result if nobody was scored after a calibration."""
    points = [
        _point(seeds, sessions, scenario, count, objective)
        for sessions, scenario, count in product(get_args(Sessions), SCENARIOS, counts)
        if any(scenario in own.accuracies.get(sessions, {}) for own in seeds[0].values())
    ]
    shuffled = [point for point in points if point.scenario == "shuffled"]
    if not shuffled:
        return None
    pairs = [Pairs.of(_column(each.users, "calibrated"), _column(each.users, STRANGER), objective) for each in shuffled]
    for point, comparison in zip(shuffled, compare(pairs), strict=True):
        point.comparison = comparison
    fewest = [point for point in shuffled if point.repetitions == min(counts)]
    first_scored = {user: own for point in reversed(fewest) for user, own in point.users.items()}
    return CalibrationResult(points=points, advice=_advice(seeds, first_scored, objective))


def _point(seeds: Seeds, sessions: Sessions, scenario: str, count: int, objective: Objective) -> CalibrationPoint:
    by_method = [
        {user: found for user, own in seed.items() if (found := own.accuracies.get(sessions, {}).get(scenario))}
        for seed in seeds
    ]
    scores = CalibratedScores.of(by_method, count, objective)
    return CalibrationPoint(sessions=sessions, scenario=scenario, **dict(scores))


def calibrated_columns(curve: Sequence[CalibratedScores], user: str, where: str = "") -> dict[str, float]:
    """One user's accuracies as columns of a table, such as `calibrated_1_balanced_accuracy`, with `where` within."""
    return {
        f"{name}_{where}balanced_accuracy": each.users[user][kind]
        for each in curve
        if user in each.users
        for kind, name in _output_names(each.repetitions).items()
    }


def _methods(count: int) -> dict[str, str]:
    """For each of the three ways to decide, its name in the records."""
    return {STRANGER: STRANGER, "calibrated": method_name("calibrated", count), "lda": method_name("lda", count)}


def _output_names(count: int) -> dict[str, str]:
    return _methods(count) | {STRANGER: "uncalibrated"}


def _column(users: dict[str, dict[str, float]], kind: str) -> dict[str, float]:
    return {user: own[kind] for user, own in users.items()}


def _advice(seeds: Seeds, users: dict[str, dict[str, float]], objective: Objective) -> AdviceResult:
    """A user counts as advised if at least half of the seeds' models advised them."""
    before, after = _column(users, STRANGER), _column(users, "calibrated")
    estimates = {user: [own for seed in seeds if (own := seed[user].expected_accuracy) is not None] for user in users}
    expected = dict(sorted(((user, fmean(own)) for user, own in estimates.items() if own), key=lambda each: each[1]))
    advised = [user for user in expected if fmean(seed[user].advised for seed in seeds) >= 0.5]
    estimated, real = np.array(list(expected.values())), np.array([before[user] for user in expected])
    both_vary = len(real) > 2 and np.ptp(real) > 0 and np.ptp(estimated) > 0

    def objective_if(calibrating: Sequence[str]) -> float:
        return Scores.of((before | {user: after[user] for user in calibrating}).values(), objective).objective

    def gain(calibrating: Sequence[str]) -> float:
        return sum(after[user] - before[user] for user in calibrating)

    quarter, everyone = list(expected)[: ceil_div(len(users), 4)], list(users)
    return AdviceResult(
        expected=expected,
        gains={user: gain([user]) for user in users},
        correlation=float(np.corrcoef(estimated, real)[0, 1]) if both_vary else None,
        excess=float(np.mean(estimated - real)) if expected else None,
        advised=advised,
        objective_if_none=objective_if([]),
        objective_if_advised=objective_if(advised),
        objective_if_all=objective_if(everyone),
        quarter_share=gain(quarter) / gain(everyone) if quarter and gain(everyone) > 0 else None,
    )


def gain_text(result: CalibrationResult) -> str:
    """What the fewest repetitions gain, in a sentence that says in which sessions."""
    fewest = min(point.repetitions for point in result.shuffled)
    where = {"later": "in later sessions", "same": "in the rest of the same session"}
    changes = [
        f"{words} from {percent(point.stranger.objective)} to {percent(point.calibrated.objective)}"
        for sessions, words in where.items()
        for point in result.shuffled
        if (point.sessions, point.repetitions) == (sessions, fewest)
    ]
    return f"Calibrating with {counted(fewest, 'repetition')} takes the objective {', and '.join(changes)}."


def user_gain_text(result: CalibrationResult | None, user: str) -> str | None:
    """What calibrating did for one user, and whether their stream asked for it. None if that was not measured."""
    if result is None or user not in result.advice.gains:
        return None
    gain, asks = result.advice.gains[user], user in result.advice.advised
    text = f"Calibrating changes their accuracy by {in_points(gain)} points"
    return f"{text}, which their stream does not foresee." if gain >= _WORTH_CALIBRATING and not asks else f"{text}."


def advice_text(advice: AdviceResult) -> str:
    """The advice's worth, in sentences."""
    named = f" ({some(advice.advised)})" if advice.advised else ""
    missed = [user for user, gain in advice.gains.items() if gain >= _WORTH_CALIBRATING and user not in advice.advised]
    missed.sort(key=advice.gains.__getitem__, reverse=True)
    sentences = [
        f"A live stream, which sees no labels, would ask {counted(len(advice.advised), 'user')} to calibrate{named}."
    ]
    if missed:
        sentences.append(
            f"It misses {len(missed)} who would gain {100 * _WORTH_CALIBRATING:g} points or more ({some(missed)})."
        )
    sentences.append(
        f"In each user's first scored session, the objective is {percent(advice.objective_if_none)} if nobody "
        f"calibrates, {percent(advice.objective_if_advised)} if only those who are asked do, and "
        f"{percent(advice.objective_if_all)} if all do."
    )
    if advice.correlation is not None and advice.excess is not None:
        sentences.append(
            f"The stream's estimate of a user's accuracy has a correlation of {advice.correlation:.2f} with the real "
            "one, and is "
            f"{100 * abs(advice.excess):.1f} points too {'high' if advice.excess > 0 else 'low'} on average."
        )
    if advice.quarter_share is not None:
        sentences.append(
            "Calibrating only the one user in four whom the stream expects to do worst gives "
            f"{advice.quarter_share:.0%} of the gain from calibrating everyone."
        )
    return " ".join(sentences)
