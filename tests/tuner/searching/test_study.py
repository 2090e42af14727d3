"""What the samplers learn from pruned trials."""

import math

import optuna
import pytest
from fake_search import planned_search

from emg.evaluation.outcome import Outcome
from emg.training.messages import Report
from tuner.searching.plan import SearchPlan
from tuner.searching.pruning import projected_scores
from tuner.store.paths import sqlite_uri

SPACE = {"lr": {"loguniform": [1e-5, 1e-1], "default": 1e-3}}


def report(accuracy, spent):
    users = {"1": [[accuracy, 1000 - accuracy], [1000 - accuracy, accuracy]]}
    return Report(
        {},
        spent,
        b"state",
        Outcome(scenarios={"shuffled": users}),
        since=spent - 0.25,
        result={} if spent == 1 else None,
    )


def searched(folder, cohort, restart=False, **settings):
    """The records of a search in which the baseline is best, so that ASHA prunes nearly all the others."""
    plan = planned_search(folder, cohort, SPACE, startup_trials=4, grace=0.25, reduction=4, **settings)
    while job := plan.next_job(1):
        accuracy = round(800 - 100 * math.log10(job.record.params["lr"] / 1e-3) ** 2)
        if plan.on_report(job, report(accuracy, 0.25), 1):
            plan.on_report(job, report(accuracy + 50, 1), 1)
        plan = SearchPlan(plan.folder) if restart else plan
    return plan.folder.trials()


@pytest.mark.parametrize("objective", ["mean_std", "pareto"])
@pytest.mark.parametrize("sampler", ["gp", "tpe"])
def test_pruned_trials_count_towards_the_random_start(cohort, tmp_path, sampler, objective):
    trials = searched(tmp_path / "own", cohort, sampler=sampler, objective=objective, trials=5)
    random = searched(tmp_path / "random", cohort, sampler="random", trials=5)
    assert [trial.state for trial in trials[:4]].count("finished") < 4
    assert [own.params == other.params for own, other in zip(trials, random, strict=True)] == [True] * 4 + [False]


def test_gp_steers_away_from_pruned_trials_and_draws_the_same_after_a_restart(cohort, tmp_path):
    trials = searched(tmp_path / "unbroken", cohort, sampler="gp", trials=8)
    assert all(3e-4 < trial.params["lr"] < 3e-3 for trial in trials[-2:])
    restarted = searched(tmp_path / "restarted", cohort, restart=True, sampler="gp", trials=8)
    assert [trial.params for trial in restarted] == [trial.params for trial in trials]


def test_gp_proposes_while_another_trial_runs(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, sampler="gp", startup_trials=1)
    plan.on_report(plan.next_job(2), report(800, 1), 1)
    assert plan.next_job(2).record.params != plan.next_job(2).record.params


def test_a_pruned_trial_is_projected_from_its_distance_at_the_rung(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, grace=0.25, reduction=2)
    baseline, pruned = plan.next_job(2), plan.next_job(2)
    plan.on_report(baseline, report(600, 0.25), 1)
    plan.on_report(pruned, report(500, 0.25), 1)
    assert projected_scores(pruned.record, plan.trials) is None
    plan.on_report(baseline, report(900, 1), 1)
    assert projected_scores(pruned.record, plan.trials).objective == pytest.approx(0.8)


@pytest.mark.parametrize("name", ["a%20b", "what?"])
def test_the_database_stays_in_a_folder_with_an_odd_name(cohort, tmp_path, name):
    plan = planned_search(tmp_path / name, cohort, SPACE)
    plan.next_job(1)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert len(optuna.load_study(study_name="s", storage=sqlite_uri(plan.folder.path / "optuna.db")).trials) == 1
