"""A search over scenarios, and one within limits, without Ray and without training."""

import math

import optuna
import pytest
import yaml
from fake_search import planned_search
from printing import screen_of

import tuner
from emg.config import Config, Limits, Objective
from emg.evaluation.control import ControlCounts
from emg.evaluation.outcome import Outcome
from emg.training.messages import COSTS, Report
from tuner.cli import app
from tuner.evaluation.configs import read_request
from tuner.reporting.page import report_page
from tuner.store.paths import sqlite_uri
from tuner.store.records.usability import Usability
from tuner.tracking.searches import SearchMirror
from tuner.tracking.store import open_client

SPACE = {"lr": {"loguniform": [1e-5, 1e-1], "default": 1e-3}}
LIMITS = {"false_activations_per_min": 5, "delay_ms": 300}


def confusions(*accuracies):
    return {str(user): [[value, 100 - value], [100 - value, value]] for user, value in enumerate(accuracies)}


def report(accuracies, false_activations=0, spent=1, swept=None, **scenarios):
    played = {"shuffled": accuracies if isinstance(accuracies, tuple) else (accuracies,)} | scenarios
    outcome = Outcome(
        scenarios={name: confusions(*own) for name, own in played.items()},
        control={"0": ControlCounts(rest_s=60, false_activations=false_activations)},
    )
    return Report({}, spent, b"state", outcome, swept or {}, since=spent - 0.25, result={} if spent == 1 else None)


@pytest.fixture
def searched(cohort, tmp_path):
    def plan_after(*reports, **settings):
        plan = planned_search(tmp_path, cohort, SPACE, **{"limits": LIMITS, "trials": len(reports) or 9} | settings)
        for each in reports:
            plan.on_report(plan.next_job(1), each, 1)
        return plan

    return plan_after


def printed(capsys, tmp_path, *words):
    capsys.readouterr()
    app([*map(str, words), "--results", str(tmp_path)], standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("scenarios", "users"), [("shuffled", (0.9, 0.7)), ("mean", (0.7, 0.75)), ("worst", (0.5, 0.7))]
)
def test_scores_rungs_and_comparisons_follow_the_scenarios(searched, tmp_path, scenarios, users):
    plan = searched(report((55, 55), blocked=(55, 55)), scenarios=scenarios, limits={}, trials=2, grace=0.25, k=0)
    job = plan.next_job(1)
    for spent in (0.25, 1):
        plan.on_report(job, report((90, 70), spent=spent, blocked=(50, 80)), 1)
    trial, mean = plan.folder.trials()[1], sum(users) / 2
    assert tuple(trial.accuracies.values()) == pytest.approx(users) and trial.rungs == {"0": pytest.approx(mean)}
    best = tuner.status("s", results=tmp_path)["trials"][0]
    assert (best["objective"], best["worst"], best["meets_limits"]) == (pytest.approx(mean), min(users), None)
    assert {name: own["mean"] for name, own in best["scenarios"].items()} == {"shuffled": 0.8, "blocked": 0.65}
    comparison = tuner.compare("s", results=tmp_path)["trials"][0]["comparison"]
    assert comparison["difference"] == pytest.approx(mean - 0.55)


def test_trials_within_the_limits_lead_everywhere(searched, cohort, tmp_path, capsys):
    plan = searched(report(95, 20), report(60, 5), report(90, 6), report(70, 1, blocked=(40,)), objective="pareto")
    found = tuner.status("s", results=tmp_path)
    ranked = [(trial["id"], trial["false_activations_per_min"], trial["meets_limits"]) for trial in found["trials"]]
    assert ranked == [(3, 1, True), (1, 5, True), (2, 6, False), (0, 20, False)]
    unset = ["false_events_per_min", "events_in_time", *COSTS]
    assert (found["best"], found["pareto_front"], found["limits"]) == (3, [3], LIMITS | dict.fromkeys(unset))
    assert "limits" not in str(found["warnings"])
    study = optuna.load_study(study_name="s", storage=sqlite_uri(plan.folder.path / "optuna.db"))
    assert [trial.constraints["excess"] for trial in study.trials] == pytest.approx([3, 0, 0.2, 0])

    table = printed(capsys, tmp_path, "status", "s", "--details")
    assert table.index("\n1 ") < table.index("Over the limits") < table.index("\n2 ")
    cells = [cell for line in table.splitlines() if line.startswith("3 ") for cell in line.split()[1:]]
    assert cells[-5:] == ["70.0%", "40.0%", "1.0", "100", "ms"] and "blocked" in table
    screen = screen_of("s", tmp_path)
    assert "3 70.0% 1.0 100 ms" in screen and "Over the limits, the nearest first 2 90.0% 6.0 100 ms" in screen
    assert "It meets the limits of at most 5" in screen and "Trial 3 leads so far" in screen
    (best,) = tuner.export("s", tmp_path / "best", results=tmp_path)["configs"]
    (tested,) = read_request([tmp_path / "best/1.yaml"], cohort, False).configs
    assert (best["trial"], best["meets_limits"], tested.objective) == (3, True, plan.settings.goal)


def test_the_delay_is_that_of_the_swept_config(searched, tmp_path):
    searched(report(90, swept={"reject.hold_ms": 250}), report(80, swept={"reject.hold_ms": 200}))
    found = tuner.status("s", results=tmp_path)["trials"]
    assert [(trial["delay_ms"], trial["meets_limits"]) for trial in found] == [(300, True), (350, False)]


def test_every_view_says_when_no_trial_meets_them(searched, tmp_path, capsys):
    plan = searched(report(95, 20), report(60, 7))
    words = (
        "No finished trial meets the limits of at most 5 false activations per minute and 300 ms of delay. The nearest "
        "is trial 1, with 7 false activations per minute and 100 ms of delay at an objective of 60.0%."
    )
    assert words in printed(capsys, tmp_path, "status", "s", "--details") and words in report_page(plan.folder)
    assert f"Note: {words}" in screen_of("s", tmp_path)
    assert "no finished trial meets the limits" in printed(capsys, tmp_path, "status")
    assert words in printed(capsys, tmp_path, "export", "s", "--out", tmp_path / "best")
    text = (tmp_path / "best/1.yaml").read_text()
    assert f"# {words}" in text and yaml.safe_load(text)["validation"]["meets_limits"] is False


def test_finalists_meet_the_limits_and_are_judged_by_the_mean_of_their_seeds(searched, tmp_path):
    plan = searched(report(95, 20), report(90, 4), report(80, 4), report(70, 0), confirm={"top": 2, "seeds": 2})
    jobs = list(iter(lambda: plan.next_job(4), None))
    assert [job.record.repeat_of for job in jobs] == [1, 2, 1, 2]
    for job, false_activations in zip(jobs, (5, 3, 7, 6), strict=True):
        plan.on_report(job, report(80, false_activations), 1)
    found = [(each["id"], each["false_activations_per_min"]) for each in tuner.status("s", results=tmp_path)["trials"]]
    assert found == [(2, 4.5), (3, 0), (1, 6), (0, 20)]

    client = open_client(tmp_path)
    mirror = SearchMirror(client, plan.folder)
    mirror.sync()
    metrics = client.get_run(mirror.experiment.run_ids["trial-1"]).data.metrics
    assert (metrics["false_activations_per_min"], metrics["meets_limits"], metrics["delay_ms"]) == (4, 1, 100)
    assert (metrics["confirmed_false_activations_per_min"], metrics["confirmed_meets_limits"]) == (6, 0)


def test_an_unconfirmed_leader_is_flagged(searched, tmp_path):
    plan = searched(report(90, 4), report(70, 0), confirm={"top": 1, "seeds": 1})
    plan.on_report(plan.next_job(1), report(90, 9), 1)
    found = tuner.status("s", results=tmp_path)
    assert found["best"] == 1 and found["warnings"][0].startswith("No confirmed trial meets the limits")


def test_asha_sets_a_trial_only_against_those_as_near_to_the_limits(searched):
    plan = searched(grace=0.25, reduction=2)
    goes_on = []
    for accuracy, false_activations in [(95, 20), (94, 20), (60, 1), (50, 0), (70, 8), (96, 30)]:
        goes_on.append(plan.on_report(plan.next_job(9), report(accuracy, false_activations, 0.25), 1))
    assert goes_on == [True, False, True, False, True, True]


@pytest.mark.parametrize("sampler", ["tpe", "gp"])
def test_the_samplers_steer_into_the_limits(searched, sampler):
    def within_limits(**settings):
        """How many of the last 6 trials have few false activations, which rise with the accuracy."""
        plan = searched(sampler=sampler, startup_trials=6, trials=14, **settings)
        while job := plan.next_job(1):
            height = math.log10(job.record.params["lr"]) + 5  # from 0 to 4
            plan.on_report(job, report(round(50 + 10 * height), round(20 * max(0, height - 1.25))), 1)
        return sum(trial.usability.false_activations_per_min <= 10 for trial in plan.trials[-6:])

    assert within_limits(name="free", limits={}) <= 1 and within_limits() >= 4


@pytest.mark.parametrize("limits", [LIMITS, {"false_activations_per_min": 0}, {"delay_ms": 80}])
def test_trials_are_judged_by_the_rule_of_the_sweep(limits):
    outcome, goal = report(90, 7).outcome, Objective(limits=Limits(**limits))
    assert Usability.of(outcome, goal, Config()).excess == outcome.excess(goal.limits, Config()) > 0
