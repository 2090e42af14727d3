"""Only scores on the same users are shown, ranked or told to Optuna and MLflow."""

import re

import optuna
import pytest
from fake_search import fake_search, planned_search
from mlflow import MlflowClient

import tuner
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report
from tuner.reporting.page import report_page
from tuner.searching.leaderboard import pareto_front, ranked_trials
from tuner.store.paths import sqlite_uri
from tuner.store.records import TrialRecord
from tuner.store.records.scores import Scores
from tuner.terminal.live import live_view
from tuner.tracking.searches import SearchMirror
from tuner.tracking.store import open_client
from tuner.trials.plan import Job

LR = {"lr": {"loguniform": [1e-4, 1e-2]}}
IN_PARTS = {
    "folds": {"split": {"folds": 2}},
    "per user": {"split": {"kind": "repetitions", "per_user": True}},
}


def report(spent, **accuracies):
    users = {user: [[value, 100 - value], [100 - value, value]] for user, value in accuracies.items()}
    metrics = {"objective": min(accuracies.values()) / 100, "val_loss": 1, "train_loss": 1}
    return Report(
        metrics,
        spent,
        b"state",
        Outcome(scenarios={"shuffled": users}),
        since=spent - 0.5,
        result={} if spent == 1 else None,
    )


@pytest.fixture(params=IN_PARTS)
def plan(request, cohort, tmp_path):
    """A search whose first user is easy: trial 0 has finished, 1 was pruned, 2 ran out of time and 3 is running."""
    plan = planned_search(tmp_path, cohort, LR | IN_PARTS[request.param], trials=4, time=100, grace=0.5, reduction=2)
    finished, pruned, late, running = (plan.next_job(4) for _ in range(4))
    plan.on_report(finished, report(0.5, easy=90), 1)
    plan.on_report(finished, report(1, easy=90, hard=60), 1)
    assert not plan.on_report(pruned, report(0.5, easy=83), 1)
    assert plan.on_report(running, report(0.5, easy=95), 1)
    plan.header.seconds = 101
    assert not plan.on_report(late, report(0.5, easy=97), 1)
    return plan


def test_status_and_the_report_give_no_score_to_a_trial_that_saw_some_users(plan):
    found = tuner.status("s", results=plan.folder.results)["trials"]
    assert [(trial["id"], trial["objective"]) for trial in found] == [
        (0, pytest.approx(0.6)),
        (1, None),
        (2, None),
        (3, None),
    ]
    assert {trial[key] for trial in found[1:] for key in ("mean", "std", "worst", "interval")} == {None}
    page = re.sub(r"<[^>]*>", "", report_page(plan.folder))  # the tags hold the charts' coordinates
    assert "60.0%" in page and not any(partial in page for partial in ("83.0", "95.0", "97.0"))


def test_optuna_and_mlflow_get_no_value_for_such_a_trial(plan):
    study = optuna.load_study(study_name="s", storage=sqlite_uri(plan.folder.path / "optuna.db"))
    assert [trial.value for trial in study.trials] == [pytest.approx(0.6), None, None, None]
    assert (study.trials[1].state.name, study.trials[1].intermediate_values) == ("PRUNED", {0: 0.83})

    client: MlflowClient = open_client(plan.folder.results)
    mirror = SearchMirror(client, plan.folder)
    mirror.sync()
    metrics = [client.get_run(mirror.experiment.run_ids[f"trial-{trial}"]).data.metrics for trial in range(4)]
    assert metrics[0]["objective"] == pytest.approx(0.6) and "val_objective" not in metrics[0]
    assert all(own.keys() == {"fold_val_objective", "fold_val_loss", "train_loss"} for own in metrics[1:3])
    assert not metrics[3]

    plan.on_report(Job("trials", plan.trials[3]), report(1, easy=95, hard=60), 1)
    mirror.sync()
    runs = [client.get_run(mirror.experiment.run_ids[f"trial-{trial}"]) for trial in range(4)]
    first_metrics = [next(iter(run.data.metrics)) for run in runs]  # which is what MLflow's Compare page opens on
    assert first_metrics == ["objective", "train_loss", "train_loss", "objective"]
    assert len(client.get_metric_history(runs[3].info.run_id, "fold_val_objective")) == 2


@pytest.mark.parametrize(
    ("config", "leads"),
    [({}, True), ({"model": ["mhcnn", "tcn"]}, False), *((each, False) for each in IN_PARTS.values())],
)
def test_an_unfinished_trial_leads_only_with_a_score_of_its_own_on_all_users(cohort, tmp_path, capsys, config, leads):
    plan = planned_search(tmp_path, cohort, LR | config)
    plan.on_report(plan.next_job(1), report(0.5, easy=84), 1)
    with live_view(True) as watch:
        watch(plan.folder)
    assert ("leader 84.0%" in capsys.readouterr().err) == leads


def test_asha_sets_a_trial_only_against_those_that_validated_the_same_users(cohort, tmp_path):
    space = {"split": {"kind": "repetitions", "per_user": {"choice": [True, False], "default": True}}}
    plan = planned_search(tmp_path, cohort, space, sampler="grid", trials=2, grace=0.5, reduction=2)
    per_user, pooled = plan.next_job(2), plan.next_job(2)
    plan.on_report(per_user, report(0.5, easy=90), 1)
    assert plan.on_report(pooled, report(0.5, easy=95, hard=70), 1)


def test_a_confirmation_counts_only_once_every_finalist_has_had_one(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, LR, trials=3, confirm={"top": 2, "seeds": 1})
    for accuracy in (50, 90, 80):
        plan.on_report(plan.next_job(1), report(1, only=accuracy), 1)
    first, second = plan.next_job(2), plan.next_job(2)
    plan.on_report(second, report(1, only=40), 1)
    assert [(each.trial.id, each.seeds) for each in ranked_trials(plan.folder)] == [(1, 0), (2, 0), (0, 0)]
    plan.on_report(first, report(1, only=45), 1)
    ranked = ranked_trials(plan.folder)
    assert [(each.trial.id, each.seeds) for each in ranked] == [(1, 1), (2, 1), (0, 0)]
    assert pareto_front(ranked) == [1]  # not the baseline, whose one seed beats the others' further seeds
    assert "own seed it scores 90.0%, and the baseline 50.0%" in report_page(plan.folder)


def test_the_charts_keep_to_the_searchs_own_seed(tmp_path):
    folder = fake_search(tmp_path, 2, states=["finished"], confirm=1)
    leader = ranked_trials(folder)[0].trial
    for number in (0, 1):
        users, scores = {"101": {"balanced_accuracy": 0.123}}, Scores(objective=0.123, mean=0.123, std=0, worst=0.123)
        again = {"state": "finished", "repeat_of": leader.id, "users": users, "summary": scores}
        folder.save_trial(TrialRecord(id=number, config=leader.config, seed=number + 1, **again), "confirmations")
    tables, _, charts = report_page(folder).partition('<section id="tests">')[0].partition('<section id="search">')
    assert "12.3%" in tables and "12.3%" not in charts
    assert f"trial {leader.id}: objective {leader.scores.objective:.1%}" in charts
