"""Pruning and ranking by paired comparison, the portfolio, and how a search's time is shared out."""

import numpy as np
import pytest
from fake_search import planned_search

from emg.config import Objective
from emg.errors import InputError
from emg.evaluation.outcome import Outcome
from emg.evaluation.statistics import Pairs
from emg.training.messages import Report
from tuner.searching.comparison import compare_trials
from tuner.searching.export import export_best
from tuner.searching.plan import SearchPlan
from tuner.searching.status import status_of
from tuner.trials.better import expected_lead, is_worth_choosing

SPACE = {"model": {"choice": ["power_mlp", "mhcnn"], "default": "power_mlp"}, "lr": {"loguniform": [1e-4, 1e-2]}}
USERS = np.array([50, 90, 60, 80, 70, 75])


@pytest.fixture
def new_plan(cohort, tmp_path):
    return lambda **settings: planned_search(tmp_path, cohort, SPACE, **{"grace": 0.25, "reduction": 2} | settings)


def report(accuracies, spent=1.0):
    users = {str(user): [[int(a), 100 - int(a)], [100 - int(a), int(a)]] for user, a in enumerate(accuracies)}
    outcome = Outcome(scenarios={"shuffled": users})
    return (
        Report({}, 1, b"w", outcome, result={}) if spent == 1 else Report({}, spent, b"w", outcome, since=spent - 0.25)
    )


def finished(plan):
    plan.header.state = "finished"
    plan.heartbeat(force=True)
    return status_of(plan.folder)


def test_paired_pruning_stops_a_steady_loss_but_not_a_larger_one_within_the_noise(new_plan):
    plan = new_plan(scheduler="paired", portfolio=[{"model": "mhcnn"}])
    baseline, preset, steady, noisy = (plan.next_job(4) for _ in range(4))
    plan.on_report(baseline, report(USERS, 0.25), 1)
    plan.on_report(baseline, report(USERS), 1)
    assert not plan.on_report(steady, report(USERS - 1, 0.25), 1)
    assert steady.record.reason == "behind trial 0 on the same users at 25% of its budget"
    assert plan.on_report(noisy, report(USERS + np.array([9, -9, -12, 8, -10, 2]), 0.25), 1)
    assert noisy.record.rungs["0"] < steady.record.rungs["0"]
    assert plan.on_report(preset, report(USERS - 20, 0.25), 1)  # the portfolio is never pruned


@pytest.mark.parametrize(("must_beat", "steady_gain", "winner"), [(True, 0, 0), (True, 1, 2), (False, 0, 1)])
def test_a_lead_within_the_noise_does_not_beat_the_baseline(new_plan, tmp_path, must_beat, steady_gain, winner):
    plan = new_plan(trials=3, must_beat_baseline=must_beat)
    for accuracies in (USERS, USERS + np.array([14, -9, -8, 9, -6, 4]), USERS + steady_gain):
        plan.on_report(plan.next_job(1), report(accuracies), 1)
    status = finished(plan)
    assert max(status.trials, key=lambda trial: trial.scores.objective).id == 1
    export = export_best(plan.folder, tmp_path / "best", 1)
    assert status.best == export.configs[0].trial == winner
    said = f"Trial {winner} leads the baseline only within the noise" if winner else "so the baseline is the winner"
    assert [said in warning for warning in export.warnings] == [True]


def test_exporting_again_keeps_the_files_that_it_replaces(new_plan, tmp_path):
    plan, out = new_plan(trials=2), tmp_path / "best"
    for accuracies in (USERS, USERS + 1):
        plan.on_report(plan.next_job(1), report(accuracies), 1)
    finished(plan)
    assert export_best(plan.folder, out, 2) == export_best(plan.folder, out, 2) and not (out / "replaced").exists()
    first, second = ((out / name).read_text() for name in ("1.yaml", "2.yaml"))
    (out / "1.yaml").write_text(f"{first}# mine")
    (out / "replaced").touch()
    with pytest.raises(InputError, match="replaced: is a file"):
        export_best(plan.folder, out, 1)
    (out / "replaced").unlink()
    assert export_best(plan.folder, out, 1).warnings[-1] == f"{out / 'replaced'} keeps the earlier 1.yaml, 2.yaml."
    (out / "1.yaml").write_text(f"{first}# mine too")
    export_best(plan.folder, out, 1)
    assert {path.name: path.read_text() for path in out.glob("*.yaml")} == {"1.yaml": first}
    assert {path.read_text() for path in (out / "replaced").iterdir()} == {
        f"{first}# mine",
        f"{first}# mine too",
        second,
    }


@pytest.mark.parametrize("sampler", ["tpe", "grid"])
@pytest.mark.parametrize(("users", "proven"), [(5, False), (8, True)])
def test_status_doubts_a_winner_exactly_if_compare_cannot_tell_it_from_the_baseline(
    cohort, tmp_path, sampler, users, proven
):
    space = {"lr": {"choice": [1e-3, 1e-2]}}
    plan = planned_search(tmp_path, cohort, space, trials=2, sampler=sampler, must_beat_baseline=True)
    for gain in (0, 5):
        plan.on_report(plan.next_job(1), report(60 + 2 * np.arange(users) + gain), 1)
    status, (compared,) = finished(plan), compare_trials(plan.folder).trials
    assert status.best == 1 and compared.comparison.verdict.startswith("is better") == proven
    doubts = [warning for warning in status.warnings if "leads the baseline" in warning]
    assert doubts == ([] if proven else ["Trial 1 leads the baseline, but it takes 6 users to rule out luck."])


@pytest.mark.parametrize(
    ("further_gain", "best", "said"),
    [
        (0, 0, "`emg-tune compare` finds trial 1 better, but its lead did not last with further seeds."),
        (np.array([9, -4, 9, -4, 9, -4, 9, -4]), 1, "but not clearly with further seeds."),
    ],
)
def test_status_and_compare_both_say_if_a_proven_lead_was_not_confirmed(new_plan, further_gain, best, said):
    plan, users = new_plan(trials=2, k=0, confirm={"top": 2, "seeds": 1}), 60 + 2 * np.arange(8)
    for gain in (0, 5, further_gain, 0):
        plan.on_report(plan.next_job(1), report(users + gain), 1)
    status, compared = finished(plan), compare_trials(plan.folder)
    assert status.best == best and compared.trials[0].comparison.verdict.startswith("is better")
    assert status.warnings[0].endswith(said) and compared.warnings[0] == status.warnings[0]


def test_the_baseline_is_confirmed_with_the_finalists_seeds(new_plan):
    plan = new_plan(trials=2, must_beat_baseline=True, confirm={"top": 1, "seeds": 2})
    for gain in (0, 5):
        plan.on_report(plan.next_job(1), report(USERS + gain), 1)
    while job := plan.next_job(1):
        plan.on_report(job, report(USERS), 1)  # the lead was its seed's luck
    assert [(each.repeat_of, each.seed) for each in plan.confirmations] == [(1, 1), (0, 1), (1, 2), (0, 2)]
    assert finished(plan).best == 0


def test_the_portfolio_follows_the_baseline_without_repeats(new_plan):
    plan = new_plan(portfolio=[{"model": "mhcnn"}, {"lr": 1e-4}, {"lr": 1e-3}])
    assert [tuple(plan.next_job(3).record.params.values()) for _ in range(3)] == [
        ("power_mlp", 1e-4),
        ("mhcnn", 1e-4),
        ("power_mlp", 1e-3),
    ]


@pytest.mark.parametrize("sampler", ["tpe", "gp"])
def test_models_that_share_the_time_get_equal_parts_and_start_nothing_that_cannot_end(new_plan, sampler):
    plan = new_plan(trials=None, time=100, share_time=True, sampler=sampler, startup_trials=9)
    seconds = {"power_mlp": 7, "mhcnn": 21}
    while job := plan.next_job(1):
        plan.on_report(job, report(USERS), took := seconds[job.record.params["model"]])
        plan.header.seconds += took
    models = [trial.params["model"] for trial in plan.trials]
    assert models.count("mhcnn") == 2 and models.count("power_mlp") in (7, 8) and plan.header.seconds <= 100
    assert len({trial.params["lr"] for trial in plan.trials}) == len(models)


def test_the_deadline_cuts_off_all_but_the_baseline(new_plan):
    plan = new_plan(time=1000)
    baseline, other = plan.next_job(2), plan.next_job(2)
    plan.header.seconds = 1040
    assert not plan.end_if_overdue()
    plan.on_report(baseline, report(USERS), 1)
    assert plan.end_if_overdue()
    assert [trial.state for trial in plan.folder.trials()] == ["finished", "pruned"]
    assert other.record.reason == "the search's time ran out"


@pytest.mark.parametrize(("in_time", "seeds"), [(1, 0), (3, 1)])
def test_a_confirmation_that_is_cut_off_counts_only_shared_seeds_and_resumes(new_plan, in_time, seeds):
    plan = new_plan(trials=2, time=1000, confirm={"top": 2, "seeds": 2})
    for _ in range(2 + in_time):
        plan.on_report(plan.next_job(1), report(USERS), 1)
    cut = plan.next_job(1).record
    plan.header.seconds = 1040
    assert plan.end_if_overdue() and plan.next_job(1) is None
    status = finished(plan)
    assert [trial.confirmed_seeds for trial in status.trials] == [seeds, seeds]
    assert any("before the best were confirmed" in warning for warning in status.warnings) == (not seeds)

    plan.header.settings = plan.header.settings.model_copy(update={"time": 2000})
    plan.heartbeat(force=True)
    again = SearchPlan(plan.folder).next_job(1).record
    assert (again.repeat_of, again.seed, again.id) == (cut.repeat_of, cut.seed, cut.id + 1)


@pytest.mark.parametrize(("users", "trials"), [(8, 300), (22, 100), (100, 40)])
def test_the_best_of_many_equal_trials_seldom_clears_the_bar_and_a_better_one_does(users, trials):
    rng = np.random.default_rng(0)

    def some_trial_wins(gain):
        ease, goal = rng.normal(0.7, 0.1, users), Objective()
        baseline, *others = ease + rng.normal(0, 0.02, (1 + trials, users))
        others[0] += gain
        return any(is_worth_choosing(Pairs(own, baseline, goal), trials) for own in others)

    assert np.mean([some_trial_wins(0) for _ in range(60)]) <= 0.15
    assert np.mean([some_trial_wins(0.4 / np.sqrt(users)) for _ in range(10)]) >= 0.9


def test_a_lead_counts_for_less_the_noisier_it_is_and_the_more_it_was_picked_among():
    def expected(gains, trials):
        return expected_lead(Pairs((USERS + gains) / 100, USERS / 100, Objective(k=0)), trials)

    noisy = 3 + np.array([4, -4, 4, -4, 4, -4])
    assert expected(3, 100) == pytest.approx(0.03)
    assert 0.03 > expected(noisy, 1) > expected(noisy, 10) > expected(noisy, 100) > 0


def test_a_large_lead_that_differs_between_users_counts_for_more_than_a_small_even_one():
    def expected(gains):
        return expected_lead(Pairs((USERS + gains) / 100, USERS / 100, Objective(k=0)), 30)

    as_alignment_gives = np.array([55, 10, 50, 8, 45, 12])
    assert expected(as_alignment_gives) > 0.05 > expected(1.5) > -0.05 > expected(-as_alignment_gives)


@pytest.mark.parametrize(
    ("gains", "settings", "winner"),
    [
        ([9, 1, 8, 0, 7, -1], {}, 1),
        ([9, 1, 8, 0, 7, -1], {"must_beat_baseline": True}, 0),
        ([12, -9, 10, -9, 10, -8], {}, 0),
    ],
)
def test_a_likely_lead_wins_without_proof_and_is_said_to_be_unproven(new_plan, gains, settings, winner):
    plan = new_plan(trials=3, k=0, shrink_leads=True, **settings)
    for accuracies in (USERS, USERS + gains, USERS - 5):
        plan.on_report(plan.next_job(1), report(accuracies), 1)
    status = finished(plan)
    assert max(status.trials, key=lambda trial: trial.scores.objective).id == 1 and status.best == winner
    assert ("only within the noise" if winner else "so the baseline is the winner") in status.warnings[0]


def test_a_steady_lead_wins_over_a_larger_one_that_a_single_user_gives(new_plan):
    plan = new_plan(trials=3, k=0, shrink_leads=True)
    for accuracies in (USERS, USERS + np.array([24, 0, 0, 0, 0, 0]), USERS + 3):
        plan.on_report(plan.next_job(1), report(accuracies), 1)
    assert [trial.id for trial in finished(plan).trials] == [2, 1, 0]


def run_for_its_time(plan, gain_of_trial):
    while job := plan.next_job(1):
        plan.on_report(job, report(USERS - 20 + gain_of_trial(job.record.id)), 1000)
        plan.header.seconds += 1000
    return finished(plan)


def test_a_search_ends_early_only_where_more_trials_promise_nothing_and_can_be_resumed(cohort, tmp_path):
    def plan(name, **more):
        settings = {"trials": None, "time": 19_500, "least_gain": 0.25, "startup_trials": 4, "sampler": "random"}
        return planned_search(tmp_path, cohort, SPACE, name, **settings | more)

    flat = plan("flat")
    status = run_for_its_time(flat, lambda _: 0)
    assert len(status.trials) == 5 and "more trials were unlikely to gain 0.25 points" in status.warnings[-1]
    resumed = run_for_its_time(SearchPlan(flat.folder), lambda _: 0)
    assert len(resumed.trials) == 20 and "ended early" not in str(resumed.warnings)
    assert len(run_for_its_time(plan("rising"), lambda number: number).trials) == 20
    assert len(run_for_its_time(plan("counted", trials=9), lambda _: 0).trials) == 9
