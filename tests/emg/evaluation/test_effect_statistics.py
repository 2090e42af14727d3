"""An effect's interval and verdict in small simulations. `python -m benchmarks.run effects` has larger ones."""

import numpy as np
import pytest

from benchmarks.effects import Cohort, coverage, false_verdicts, power, study
from emg.config import Objective
from emg.evaluation.effects import estimate

SCORES = dict(enumerate(np.linspace(0.5, 0.9, 12)))


@pytest.mark.parametrize("users", [10, 26, 100])
def test_intervals_cover_an_effect_that_lies_with_the_worst_users(users):
    assert coverage(Cohort(-0.03, on_errors=True), users, seeds=2, studies=200) >= 0.93


def test_settings_that_do_nothing_get_no_verdict_and_three_points_do():
    assert false_verdicts(26, seeds=2, studies=40) <= 0.05
    assert power(0.03, 26, seeds=None, studies=200) >= 0.8


def test_luck_that_moves_all_users_together_is_not_taken_for_an_effect():
    """Every user is better in most seeds, which a test over users alone would call certain."""
    luck = [0.03, -0.01, 0.04]
    own = {seed: {user: score + gain for user, score in SCORES.items()} for seed, gain in enumerate(luck)}
    found = estimate(own, dict.fromkeys(range(3), SCORES), Objective())
    assert found.change == pytest.approx(0.02) and found.verdict(0.05, 0.01) == "cannot tell"
    users, seeds = found.needs(0.05, 0.01)
    assert users == 12 and seeds > 3


def test_an_effect_that_differs_between_users_needs_more_users():
    (found,) = study([Cohort(of_users=0.08)], 12, np.random.default_rng(1), 0.05, seeds=10)
    assert found.verdict(0.05, 0.01) == "cannot tell" and found.needs(0.05, 0.01)[0] > 24


@pytest.mark.parametrize("margin", [1e-6, 1e-300])
def test_no_study_is_asked_for_where_none_would_do(margin):
    shifted = {user: score + 0.05 * (-1) ** user for user, score in SCORES.items()}
    found = estimate({0: shifted}, {0: SCORES}, Objective(k=0))
    assert found.verdict(0.05, margin) == "cannot tell" and found.needs(0.05, margin) is None


def test_only_common_seeds_are_paired_and_two_users_give_no_estimate():
    higher = {user: score + 0.05 for user, score in SCORES.items()}
    found = estimate({1: SCORES}, {0: higher, 1: SCORES}, Objective())
    assert (found.change, found.seeds, found.verdict(0.05, 0.01)) == (0, 1, "no effect")
    assert estimate({0: SCORES}, {1: SCORES}, Objective()) is None
    assert estimate({0: {"a": 1, "b": 0.5}}, {0: {"a": 0.5, "b": 0.5}}, Objective()) is None
