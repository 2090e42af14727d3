import numpy as np
import pytest

from emg.config import Objective
from emg.metrics import objective_of
from emg.statistics import compare, few_users_warning, interval, verdict

POPULATIONS = {
    "even": lambda rng, size: rng.normal(0.7, 0.08, size),
    "skewed": lambda rng, size: rng.beta(8, 2, size),
}


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize(("users", "kind"), [(20, "mean_std"), (50, "mean_std"), (20, "worst_quarter")])
def test_intervals_cover_the_truth_about_95_times_in_100(population, users, kind):
    rng, draw, objective = np.random.default_rng(1), POPULATIONS[population], Objective(kind=kind)
    truth = objective_of(draw(rng, 400_000), objective)
    bounds = np.array([interval(draw(rng, users), objective) for _ in range(600)])
    assert 0.92 <= np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])) <= 0.98


def test_no_interval_where_none_would_mean_anything():
    assert interval([0.5], Objective()) is None
    assert interval([0.5, 0.6, 0.7], Objective(kind="worst")) is None
    assert interval([0.5, 0.5, 0.5], Objective()) == (0.5, 0.5)


def test_few_users_get_a_warning():
    assert "Only 19 users" in few_users_warning(19)
    assert few_users_warning(20) is None


def test_comparison_is_paired_and_holm_corrected():
    baseline = {str(user): 0.1 * user for user in range(8)}
    better = {user: value + 0.001 * (int(user) + 1) for user, value in baseline.items()}
    mixed = {user: value + 0.01 * (int(user) + 1) * (-1) ** int(user) for user, value in baseline.items()}
    first, second, same = compare([better, mixed, baseline], [baseline] * 3)
    assert (first["better"], first["worse"], first["p"], first["p_holm"]) == (8, 0, 2 / 2**8, 3 * 2 / 2**8)
    assert (second["better"], second["worse"], same["p_holm"]) == (4, 4, 1)
    assert verdict(first).startswith("is better")
    assert verdict(second).startswith("cannot be told from the baseline")
    assert verdict(compare([baseline], [better])[0]).startswith("is worse")
