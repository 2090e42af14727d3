import numpy as np
import pytest

from emg.config import Objective
from emg.evaluation.metrics import objective_of
from emg.evaluation.statistics import (
    Comparison,
    Pairs,
    PermutationTest,
    compare,
    few_users_warning,
    first_better,
    interval,
)

POPULATIONS = {
    "even": lambda rng, size: rng.normal(0.7, 0.08, size),
    "skewed": lambda rng, size: rng.beta(8, 2, size),
}


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize(
    ("users", "kind"), [(6, "mean_std"), (20, "mean_std"), (50, "mean_std"), (20, "worst_quarter")]
)
def test_intervals_cover_the_truth_about_95_times_in_100(population, users, kind):
    rng, draw, objective = np.random.default_rng(1), POPULATIONS[population], Objective(kind=kind)
    truth = objective_of(draw(rng, 400_000), objective)
    bounds = np.array([given for _ in range(600) if (given := interval(draw(rng, users), objective))])
    assert len(bounds) > (400 if users == 6 else 590)
    assert 0.92 <= np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])) <= 0.98


def test_no_interval_where_none_would_mean_anything():
    scores = [0.5, 0.55, 0.6, 0.6, 0.65, 0.7]
    assert interval(scores, Objective()) and interval(scores[:5], Objective()) is None
    assert interval(scores, Objective(kind="worst")) is None
    assert interval([0.5] * 6, Objective()) is None
    assert interval([0.2, 0.5, 0.9, 0.95, 0.99, 0.99], Objective()) is None  # it would span most of the scale


def test_one_lagging_user_does_not_stretch_the_interval_far_below_everybody():
    scores = [0.697, *np.linspace(0.86, 0.99, 16)]
    low, high = interval(scores, Objective())
    assert min(scores) < low < objective_of(np.array(scores), Objective()) < high


@pytest.mark.parametrize("scores", [[1.0] * 9 + [0.999], [0.0] * 9 + [0.01], [0.99] * 29 + [0.3]])
def test_an_interval_holds_its_estimate_even_at_the_ends_of_the_scale(scores):
    low, high = interval(scores, Objective())
    assert low <= objective_of(np.array(scores), Objective()) <= high <= 1


def test_few_users_get_a_warning():
    assert "Only 19 users" in few_users_warning(19, "the test")
    assert few_users_warning(20, "the test") is None


def test_comparison_is_paired_and_holm_corrected():
    baseline, mean = 0.1 * np.arange(8), Objective(k=0)
    better = baseline + 0.001 * np.arange(1, 9)
    mixed = baseline + 0.01 * np.arange(1, 9) * (-1) ** np.arange(8)
    first, second, same = compare([Pairs(each, baseline, mean) for each in (better, mixed, baseline)])
    assert (first.better, first.worse, first.p, first.p_holm) == (8, 0, 2 / 2**8, 3 * 2 / 2**8)
    assert (second.better, second.worse, same.p_holm) == (4, 4, 1)
    assert (first.confidence, second.confidence, same.confidence) == pytest.approx((1 - 0.05 / 3, 0.975, 0.975))
    assert first.verdict.startswith("is better")
    assert second.verdict.startswith("cannot be told from the baseline")
    assert compare([Pairs(baseline, better, mean)])[0].verdict.startswith("is worse")


def test_one_users_large_loss_against_many_small_gains_is_no_verdict():
    baseline = np.linspace(0.7, 0.9, 20)
    (found,) = compare([Pairs(baseline + np.r_[-0.5, [0.01] * 19], baseline, Objective())])
    assert (found.better, found.worse, found.finding) == (19, 1, None)
    assert found.objective_interval[0] < found.objective_change < 0 < found.objective_interval[1]


def test_a_config_that_raises_the_mean_and_lowers_the_objective_is_not_better():
    baseline = np.linspace(0.6, 0.7, 50)
    spread_out = baseline + np.linspace(-0.12, 0.26, 50)
    (by_mean,), (by_objective,) = (compare([Pairs(spread_out, baseline, Objective(k=k))]) for k in (0, 1))
    assert (by_objective.difference, by_mean.objective_change) == pytest.approx((0.07, 0.07))
    assert (by_mean.finding, by_objective.finding) == ("better", "worse")


@pytest.mark.parametrize("kind", ["mean_std", "worst", "worst_quarter"])
@pytest.mark.parametrize("users", [6, 18, 50])
def test_false_verdicts_are_rare(users, kind):
    rng, false = np.random.default_rng(2), []
    for _ in range(400):
        ease = rng.beta(8, 2, users)
        config, baseline = np.clip(ease + 0.02 * rng.standard_t(3, (2, users)), 0, 1)
        false.append(PermutationTest(Pairs(config, baseline, Objective(kind=kind)), 256).p() < 0.05)
    assert np.mean(false) <= 0.075  # 5%, and two standard errors of this simulation


@pytest.mark.parametrize("users", [6, 18, 50])
def test_a_higher_mean_that_a_wider_spread_cancels_seldom_gets_a_verdict(users):
    rng, false = np.random.default_rng(4), []
    for _ in range(1000):
        first, second = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], users).T
        false.append(PermutationTest(Pairs(0.75 + 0.1 * first, 0.7 + 0.05 * second, Objective()), 256).p() < 0.05)
    assert np.mean(false) <= 0.09


@pytest.mark.parametrize("kind", ["mean_std", "worst", "worst_quarter", "pareto"])
def test_words_interval_p_and_sign_agree(kind):
    rng, findings = np.random.default_rng(3), set()
    for users in (1, 5, 6, 7, 8, 9, 10, 10, 10, 10, 14):
        baseline = rng.normal(0.6, 0.04, users)
        configs = [baseline + rng.normal(gain, 0.02, users) for gain in rng.normal(0, 0.1, rng.integers(1, 5))]
        for found in compare([Pairs(config, baseline, Objective(kind=kind)) for config in configs]):
            low, high = found.objective_interval or (-np.inf, np.inf)
            assert low <= found.objective_change <= high
            assert found.finding == ("better" if low > 0 else "worse" if high < 0 else None)
            assert (float(found.p_text) < 0.05) == (found.p_holm < 0.05) == found.verdict.startswith("is ")
            findings.add(found.finding)
    assert findings == {"better", "worse", None}


def test_rounding_does_not_contradict_the_verdict():
    close = {"objective_change": 0.01, "objective_interval": (0.0002, 0.02), "p": 0.0498, "p_holm": 0.0498}
    found = Comparison(**close, confidence=0.95, difference=0.01, better=9, worse=1)
    assert "is better than the baseline (objective +1.0 points, 95% interval +0.02 to +2.0, p = 0.049;" in found.verdict


def test_the_short_cut_finds_better_exactly_whom_the_whole_comparison_does():
    rng, goal = np.random.default_rng(5), Objective()
    baseline = rng.uniform(0.6, 0.8, 14)
    contests = [Pairs(baseline + rng.normal(gain, 0.02, 14), baseline, goal) for gain in np.linspace(-0.04, 0.04, 17)]
    compared = compare(contests, intervals=False)
    assert any(each.p < 0.05 <= each.p * len(contests) and each.objective_change > 0 for each in compared)
    for index, each in enumerate(compared):
        assert (first_better(contests, [index]) == index) == (each.finding == "better")
