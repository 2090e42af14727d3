"""How often, and how narrowly, each kind of interval covers the objective of populations made from real users' scores.

The scores are those of development users, cross-validated with a plain and with an adaptive `power_lda`. Each set of
scores gives two populations: itself, and a smoothed form, which also has users beyond the worst one.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

from benchmarks.measuring import Measurement, cohort
from emg.config import Config, Objective
from emg.data.people import people_among
from emg.evaluation.metrics import objective_of
from emg.evaluation.statistics import interval, logit_normal_interval, studentised_interval
from emg.training.messages import TrialRequest
from emg.training.trial import run_trial

_COHORTS = ("myo-armband", "myo-readings", "myo-kanoga")
_PLAIN = {"model": "power_lda", "split": {"folds": 3}, "val_every": 8, "fit_windows": 10_000}
_ADAPTIVE = _PLAIN | {
    "norm": {"kind": "running"},
    "align": {"enabled": True},
    "adapt": 0.3,
    "memory": {"enabled": True},
}
_CASES = [*(("mean_std", users) for users in (3, 6, 10, 17, 30, 100)), ("worst_quarter", 17)]
_SAMPLES, _RESAMPLES, _POPULATION = 150, 1000, 100_000

Method = Callable[[np.ndarray, Objective], tuple[float, float] | None]


def intervals() -> Iterator[Measurement]:
    populations = list(_populations())
    methods: dict[str, Method] = {
        "percentile": _percentile,
        "BCa": _bca,
        "jackknife": _jackknife,
        "studentised": studentised_interval,
        "logit-normal": logit_normal_interval,
        "as shown": lambda values, objective: interval(values.tolist(), objective),
    }
    for (kind, users), name in product(_CASES, methods):
        objective = Objective.model_validate({"kind": kind})
        covered, shown, widths = np.array([_tally(methods[name], each, users, objective) for each in populations]).T
        if not shown.any():
            continue
        detail = (
            f"{100 * widths.sum() / shown.sum():.0f} points wide, given in {shown.mean() / _SAMPLES:.0%} of samples"
        )
        detail += f", {(covered / np.maximum(shown, 1)).min():.0%} in the worst population"
        yield Measurement(
            f"{kind}, {users} users, {name}: covered, %", 100 * covered.sum() / shown.sum(), detail=detail
        )


def _populations() -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    for name, config in product(_COHORTS, (_PLAIN, _ADAPTIVE)):
        *_, last = run_trial(TrialRequest(Config.model_validate(config)), cohort(name))
        by_user = last.outcome.accuracies(Objective())
        scores = np.array([by_user[person[0]] for person in people_among(cohort(name), by_user)])
        yield np.tile(scores, 4)  # so that a quarter of it is a whole number of users
        logits, bandwidth = logit(scores.clip(0.005, 0.995)), 1.06 * len(scores) ** -0.2  # Silverman's rule
        smoothed = rng.choice(logits - logits.mean(), _POPULATION) + rng.normal(
            0, bandwidth * logits.std(), _POPULATION
        )
        yield expit(logits.mean() + smoothed / np.hypot(1, bandwidth))


def _tally(method: Method, population: np.ndarray, users: int, objective: Objective) -> tuple[int, int, float]:
    """How many intervals covered the truth, how many were given, and the sum of their widths."""
    samples, truth = (
        np.random.default_rng(users).choice(population, (_SAMPLES, users)),
        objective_of(population, objective),
    )
    given = [np.clip(bounds, 0, 1) for sample in samples if (bounds := method(sample, objective))]
    return sum(low <= truth <= high for low, high in given), len(given), sum(high - low for low, high in given)


def _resampled(values: np.ndarray, objective: Objective) -> np.ndarray:
    return objective_of(np.random.default_rng(0).choice(values, (_RESAMPLES, len(values))), objective)


def _left_out_in_turn(values: np.ndarray, objective: Objective) -> np.ndarray:
    return objective_of(np.array([np.delete(values, user) for user in range(len(values))]), objective)


def _percentile(values: np.ndarray, objective: Objective) -> tuple[float, float]:
    return tuple(np.quantile(_resampled(values, objective), [0.025, 0.975]))


def _bca(values: np.ndarray, objective: Objective) -> tuple[float, float]:
    """Efron's bias-corrected and accelerated bootstrap."""
    resampled, left_out = _resampled(values, objective), _left_out_in_turn(values, objective)
    influence = left_out.mean() - left_out
    acceleration = (influence**3).sum() / (6 * max((influence**2).sum(), 1e-18) ** 1.5)
    bias = ndtri(np.clip(np.mean(resampled < objective_of(values, objective)), 0.01, 0.99))
    z = bias + ndtri([0.025, 0.975])
    return tuple(np.quantile(resampled, ndtr(bias + z / (1 - acceleration * z))))


def _jackknife(values: np.ndarray, objective: Objective) -> tuple[float, float]:
    freedom, estimate = len(values) - 1, float(objective_of(values, objective))
    reach = stdtrit(freedom, 0.975) * _left_out_in_turn(values, objective).std() * np.sqrt(freedom)
    return estimate - reach, estimate + reach
