"""Whether `effects` can be trusted: its intervals and verdicts in simulated studies, where the truth is known.

`python -m benchmarks.effects RESULTS/NAME` prints the noise in a real study, from which `Cohort` takes its own.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from benchmarks.measuring import Measurement, at_least, at_most
from emg.config import Objective
from emg.evaluation.effects import ALPHA, Estimate, estimate, luck_of
from emg.evaluation.metrics import objective_of
from tuner.effect_study.plan import needs_another_seed
from tuner.store.records import Folder

SETTINGS, MARGIN = 15, 0.01
_POPULATION = 100_000


@dataclass(frozen=True)
class Cohort:
    """A population of skewed accuracies, in which a setting gains `effect` in the objective.

    The noise is given as standard deviations, and its defaults were measured on real cohorts. A setting that acts
    `on_errors` mends or adds a share of each user's errors, so that most of its effect lies with a few users.
    """

    effect: float = 0
    of_seeds: float = 0.003
    of_both: float = 0.026
    of_users: float = 0.015
    on_errors: bool = False

    @cached_property
    def accuracies(self) -> np.ndarray:
        """With the default and with the setting, before any luck."""
        rng = np.random.default_rng(0)
        default = rng.beta(8, 2, _POPULATION)
        lasting = default + self.of_users * _room(default) * rng.normal(size=_POPULATION)

        def with_gain(gain: float) -> np.ndarray:
            return lasting + gain * (1 - default if self.on_errors else 1)

        def expected(accuracies: np.ndarray) -> float:
            return float(objective_of(self.trained(accuracies, np.random.default_rng(1), luck=False), Objective()))

        gain = brentq(lambda gain: expected(with_gain(gain)) - expected(default) - self.effect, -0.5, 0.5)
        return np.stack([default, with_gain(gain)])

    def trained(self, accuracies: np.ndarray, rng: np.random.Generator, luck: bool = True) -> np.ndarray:
        """What one training scores."""
        together = self.of_seeds * rng.normal() if luck else 0
        return np.clip(
            accuracies + together + self.of_both * _room(accuracies) * rng.normal(size=len(accuracies)), 0, 1
        )


def _room(accuracies: np.ndarray) -> np.ndarray:
    """How far each user's score moves, against the average user's. Those near 100% move less."""
    return np.sqrt(np.clip(accuracies * (1 - accuracies), 0, None)) / 0.38


def study(
    cohorts: list[Cohort], users: int, rng: np.random.Generator, alpha: float, seeds: int | None = None
) -> list[Estimate]:
    """One setting from each cohort on the same users, with so many `seeds` or as many as `search --effects` gives."""
    drawn, default, found = rng.integers(_POPULATION, size=users), {}, []
    for cohort in cohorts:
        own = {}
        for seed in count():
            if seed not in default:
                default[seed] = dict(enumerate(cohort.trained(cohort.accuracies[0, drawn], rng)))
            own[seed] = dict(enumerate(cohort.trained(cohort.accuracies[1, drawn], rng)))
            if seeds and len(own) < seeds:
                continue
            latest = estimate(own, default, Objective())
            if seeds or not needs_another_seed(latest, len(own), alpha, MARGIN):
                found.append(latest)
                break
    return found


def coverage(cohort: Cohort, users: int, seeds: int | None, studies: int) -> float:
    """How often the interval holds the truth in a study of one setting, where no correction widens it."""
    rng = np.random.default_rng(users)
    intervals = [study([cohort], users, rng, ALPHA, seeds)[0].interval(ALPHA) for _ in range(studies)]
    return float(np.mean([low <= cohort.effect <= high for low, high in intervals]))


def false_verdicts(users: int, seeds: int | None, studies: int) -> float:
    """How often a study of settings that do nothing calls any of them better or worse."""
    rng, idle, alpha = np.random.default_rng(users), [Cohort(of_users=0)] * SETTINGS, ALPHA / SETTINGS
    verdicts = [{each.verdict(alpha, MARGIN) for each in study(idle, users, rng, alpha, seeds)} for _ in range(studies)]
    return float(np.mean([bool(own & {"better", "worse"}) for own in verdicts]))


def power(effect: float, users: int, seeds: int | None, studies: int) -> float:
    """How often an effect is found that is one of a study's many settings."""
    rng, cohort, alpha = np.random.default_rng(users), Cohort(effect), ALPHA / SETTINGS
    verdicts = [study([cohort], users, rng, alpha, seeds)[0].verdict(alpha, MARGIN) for _ in range(studies)]
    return verdicts.count("better" if effect > 0 else "worse") / studies


def simulated() -> Iterator[Measurement]:
    cohorts = [Cohort(), Cohort(0.03), Cohort(-0.03, on_errors=True)]
    for users in (10, 26, 100):
        for seeds in (1, None):
            case = f"{users} users, {'one seed' if seeds else 'seeds as needed'}"
            covered = [coverage(cohort, users, seeds, 300) for cohort in cohorts]
            yield at_least(f"simulated: coverage, {case}", min(covered), 0.93, f"of {np.round(covered, 3)}")
            yield at_most(f"simulated: a false verdict, {case}", false_verdicts(users, seeds, 100), 0.05)
    for effect in (-0.03, 0.03):
        yield at_least(f"simulated: {100 * effect:+g} points found, 26 users", power(effect, 26, None, 200), 0.8)
        yield Measurement("simulated: the same with 3 seeds", power(effect, 26, 3, 200))


def noise_in(folder: Folder) -> dict[str, float]:
    """`Cohort`'s standard deviations in a study's repeated configs, and the shape of its users' accuracies."""
    trials = [trial for trial in folder.trials() if trial.state == "finished"]
    users, tables = list(trials[0].accuracies), {}
    for trial in sorted(trials, key=lambda trial: trial.seed):
        first = trial.repeat_of if trial.is_repeat else trial.id
        tables.setdefault(first, []).append([trial.accuracies[user] for user in users])
    default, *others = (np.array(table) for table in tables.values() if len(table) > 1)
    changes = [own[: len(default)] - default[: len(own)] for own in others]
    lasting = [max(0, each.mean(0).var(ddof=1) - luck_of(each)[1] / len(each)) for each in changes]
    of_seeds, of_both = np.sqrt(np.mean([luck_of(each) for each in changes], axis=0) / 2)
    accuracies = default.mean(0)
    return {
        "configs": len(changes),
        "of_seeds": of_seeds,
        "of_both": of_both,
        "of_users": float(np.sqrt(np.median(lasting))),
        "mean": accuracies.mean(),
        "std": accuracies.std(),
        "skewness": np.mean((accuracies - accuracies.mean()) ** 3) / accuracies.std() ** 3,
    }


if __name__ == "__main__":
    for name, value in noise_in(Folder(Path(sys.argv[1]))).items():
        print(f"{name:9} {value:.4g}")
