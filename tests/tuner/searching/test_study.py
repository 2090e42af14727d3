"""What the samplers draw, what they learn from pruned trials, and Optuna's database."""

import math
import sqlite3

import optuna
import pytest
from fake_search import planned_search

from emg.errors import InputError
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


def finish(plan, count=math.inf):
    while len(plan.trials) < count and (job := plan.next_job(1)):
        plan.on_report(job, report(round(1000 * job.record.config["dropout"]), 1), 1)
    return [trial.params for trial in plan.trials]


def stored_states(plan):
    study = optuna.load_study(study_name="s", storage=sqlite_uri(plan.folder.path / "optuna.db"))
    return [trial.state.name for trial in study.trials]


def test_a_reader_of_the_database_stops_nothing_and_the_database_catches_up(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, trials=4)
    finish(plan, 1)
    reader = sqlite3.connect(plan.folder.path / "optuna.db")
    reader.execute("BEGIN")
    reader.execute("SELECT * FROM trials").fetchall()
    finish(plan, 2)
    plan = SearchPlan(plan.folder)
    assert len(finish(plan, 3)) == 3
    reader.close()
    finish(plan)
    assert stored_states(plan) == ["COMPLETE"] * 4


def test_a_damaged_database_is_written_anew(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, trials=2)
    finish(plan)
    (plan.folder.path / "optuna.db").write_bytes(b"no database" * 999)
    assert stored_states(SearchPlan(plan.folder)) == ["COMPLETE"] * 2


@pytest.mark.parametrize("sampler", ["tpe", "random", "optuna.samplers:QMCSampler"])
def test_a_draw_that_breaks_a_constraint_costs_no_trial(cohort, tmp_path, sampler):
    space = {"dropout": {"uniform": [0, 0.9]}, "epochs": {"choice": [100, {"int": [10, 50], "step": 10}]}}
    constraints = ["dropout * epochs <= 20"]
    plan = planned_search(tmp_path, cohort, space, sampler=sampler, constraints=constraints, trials=14)
    drawn = finish(plan)
    assert stored_states(plan) == ["COMPLETE"] * 14
    assert all(each["dropout"] * each["epochs"] <= 20 for each in drawn)
    assert len({each["epochs"] for each in drawn}) > 2 and {each["epochs"] for each in drawn} <= {
        10,
        20,
        30,
        40,
        50,
        100,
    }


class Climber(optuna.samplers.RandomSampler):
    """It goes up by `rise` from the last trial that it was told of."""

    def __init__(self, rise):
        super().__init__()
        self.rise, self.last = rise, 0

    def sample_independent(self, study, trial, name, distribution):
        return self.last + self.rise

    def after_trial(self, study, trial, state, values):
        self.last = trial.params["dropout"]


def test_a_sampler_of_ones_own_gets_its_options_and_hears_of_its_trials(cohort, tmp_path):
    space, own = {"dropout": {"uniform": [0, 0.9]}}, {"sampler": f"{__name__}:Climber", "trials": 4}
    plan = planned_search(tmp_path, cohort, space, sampler_options={"rise": 0.25}, **own)
    assert [each["dropout"] for each in finish(plan)] == [0.2, 0.25, 0.5, 0.75]
    with pytest.raises(InputError, match="Climber' failed to draw a trial: TypeError"):
        finish(planned_search(tmp_path, cohort, space, "broken", sampler_options={"rise": "much"}, **own))


@pytest.mark.parametrize("name", ["BruteForceSampler", "NSGAIISampler", "GPSampler"])
def test_optunas_samplers_try_every_step_once_across_a_restart(cohort, tmp_path, name):
    space = {"dropout": {"uniform": [0.1, 0.5], "step": 0.1}}
    plan = planned_search(tmp_path, cohort, space, sampler=f"optuna.samplers:{name}")
    finish(plan, 2)
    assert sorted(each["dropout"] for each in finish(SearchPlan(plan.folder))) == [0.1, 0.2, 0.3, 0.4, 0.5]
