"""A search's decisions, without Ray and without training."""

import optuna
import pytest
from fake_search import planned_search

from emg.evaluation.outcome import Outcome
from emg.training.trial import Report
from tuner.execution.capacity import trials_at_once
from tuner.searching.plan import SearchPlan
from tuner.searching.status import status_of
from tuner.spaces.settings import Resources

SPACE = {"lr": {"loguniform": [1e-4, 1e-2]}, "norm": {"kind": {"choice": ["none", "running"]}}}


@pytest.fixture
def new_plan(cohort, tmp_path):
    def made(name="s", **settings):
        return planned_search(tmp_path, cohort, SPACE, name, **{"grace": 0.25, "reduction": 2} | settings)

    return made


def report(*accuracies, spent=1.0):
    users = {str(user): [[value, 100 - value], [100 - value, value]] for user, value in enumerate(accuracies)}
    if spent == 1:
        return Report({}, 1, b"weights", Outcome(scenarios={"shuffled": users}), result={})
    return Report(
        {"objective": accuracies[0] / 100}, spent, b"state", Outcome(scenarios={"shuffled": users}), since=spent - 0.25
    )


def study_of(plan):
    return optuna.load_study(study_name=plan.header.name, storage=f"sqlite:///{plan.folder.path / 'optuna.db'}")


def stored(plan):
    return sorted(path.read_bytes() for path in (plan.folder.path / "checkpoints").iterdir())


def test_asha_prunes_laggards_but_never_the_baseline_and_remembers_its_rungs(new_plan):
    plan = new_plan()
    baseline, strong, weak = (plan.next_job(3) for _ in range(3))
    assert baseline.record.params == {"lr": 1e-4, "norm.kind": "none"}
    assert plan.on_report(strong, report(90, spent=0.25), 1)
    assert plan.on_report(baseline, report(10, spent=0.25), 1)

    plan = SearchPlan(plan.folder)  # as after a crash
    baseline, strong, weak = (plan.next_job(3) for _ in range(3))
    assert (plan.checkpoint(strong), plan.checkpoint(weak)) == (b"state", None)
    assert not plan.on_report(weak, report(5, spent=0.25), 1)
    assert not plan.on_report(strong, report(80), 1)
    assert [trial.state.name for trial in study_of(plan).trials] == ["RUNNING", "COMPLETE", "PRUNED"]
    assert stored(plan) == [b"state", b"weights"]  # the pruned trial keeps none


@pytest.mark.parametrize("sampler", ["tpe", "random", "gp"])
def test_a_restarted_search_draws_what_an_unbroken_one_would(new_plan, sampler):
    drawn = []
    for restart in (False, True):
        plan = new_plan(str(restart), sampler=sampler, startup_trials=3, trials=5)
        while job := plan.next_job(1):
            plan.on_report(job, report(round(job.record.params["lr"] * 1e4)), 1)
            plan = SearchPlan(plan.folder) if restart else plan
        drawn.append([trial.params for trial in plan.folder.trials()])
    assert drawn[0] == drawn[1] and len({params["lr"] for params in drawn[0]}) > 3


def test_optuna_is_mended_from_the_records(new_plan):
    plan = new_plan(trials=3)
    plan.on_report(plan.next_job(1), report(70), 1)
    plan.on_failure(plan.next_job(1), "broken")
    (plan.folder.path / "optuna.db").unlink()
    plan = SearchPlan(plan.folder)
    asked = plan.create(1).record.params  # Optuna knows of this trial, but its record is never written
    plan = SearchPlan(plan.folder)
    assert plan.next_job(1).record.params == asked
    assert [(t.state.name, t.value) for t in study_of(plan).trials] == [
        ("COMPLETE", 0.7),
        ("FAIL", None),
        ("RUNNING", None),
    ]


def test_the_confirmation_can_overturn_a_lucky_trial(new_plan):
    plan = new_plan(trials=3, confirm={"top": 2, "seeds": 2})
    for accuracy in (50, 90, 80):
        plan.on_report(plan.next_job(1), report(accuracy), 1)
    assert status_of(plan.folder).best == 1
    repeats = list(iter(lambda: plan.next_job(4), None))
    assert [(job.record.repeat_of, job.record.seed) for job in repeats] == [(1, 1), (2, 1), (1, 2), (2, 2)]
    for job, accuracy in zip(repeats, (60, 70, 70, 76), strict=True):
        plan.on_report(job, report(accuracy), 1)
    found = [(trial.id, trial.scores.objective) for trial in status_of(plan.folder).trials]
    assert found == [(2, pytest.approx(0.73)), (1, pytest.approx(0.65)), (0, 0.5)]


def test_pareto_keeps_both_ends_of_the_trade_off(new_plan):
    plan = new_plan(objective="pareto", trials=3)
    for accuracies in ((60, 60), (70, 90), (50, 80)):
        plan.on_report(plan.next_job(1), report(*accuracies), 1)
    assert status_of(plan.folder).pareto_front == [0, 1]
    assert [trial.number for trial in study_of(plan).best_trials] == [0, 1]


def test_time_runs_out_for_all_but_the_baseline(new_plan):
    plan = new_plan(time=100)
    baseline, other = plan.next_job(2), plan.next_job(2)
    plan.header.seconds = 101
    assert plan.next_job(3) is None
    assert plan.on_report(baseline, report(50, spent=0.25), 1) and not plan.on_report(other, report(99, spent=0.25), 1)
    assert other.record.reason == "the search's time ran out"


def test_crashes_are_retried_a_bounded_number_of_times(new_plan):
    plan = new_plan(retries=1)
    job = plan.next_job(1)
    plan.on_crash(job, "lost")
    assert plan.next_job(1) is job
    plan.on_crash(job, "lost")
    assert (job.record.state, job.record.reason) == ("failed", "crashed 2 times; the last time: lost")


def test_a_search_gives_up_when_its_first_trials_all_fail(new_plan):
    plan = new_plan()
    while job := plan.next_job(1):
        plan.on_failure(job, "no memory")
    assert plan.failure() == "The first 4 trial(s) all failed. Trial 0: no memory"


@pytest.mark.parametrize(
    ("resources", "nodes", "expected"),
    [
        ({}, [{"CPU": 2}, {"CPU": 3}], 5),
        ({"workers": 2}, [{"CPU": 1}, {"CPU": 1}, {"CPU": 1}], 1),
        ({"cpus": 2}, [{"CPU": 3}, {"CPU": 1}], 1),
        ({"gpus": 0.4}, [{"CPU": 16, "GPU": 2}, {"CPU": 16}], 4),
        ({"gpus": 0.1}, [{"CPU": 4, "GPU": 1}], 4),
        ({"gpus": 1, "workers": 2}, [{"CPU": 8, "GPU": 1}], 0),
        ({"concurrency": 3}, [{"CPU": 64}], 3),
    ],
)
def test_concurrency_follows_the_resources(resources, nodes, expected):
    assert trials_at_once(Resources(**resources), nodes) == expected
