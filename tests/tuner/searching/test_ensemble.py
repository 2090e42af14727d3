"""Choosing an ensemble from made-up predictions, and recording it."""

import numpy as np
import optuna
import pytest
import yaml
from fake_search import planned_search

import tuner
from emg.config import Config, Objective, Reject
from emg.data.store import open_dataset
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions, packed_predictions, vote
from emg.training.messages import Report
from tuner.evaluation.configs import read_request
from tuner.execution import launcher
from tuner.reporting.page import report_page
from tuner.searching.budget import end_of_trials
from tuner.searching.ensemble import EnsembleMaker, candidates
from tuner.searching.ensemble_choice import choose_decoders
from tuner.searching.export import export_best
from tuner.searching.plan import SearchPlan
from tuner.searching.revision import apply_edit, edit_of
from tuner.searching.status import status_of
from tuner.searching.warm_start import best_values
from tuner.spaces.settings import EnsembleSettings
from tuner.store.records import Folder
from tuner.terminal.progress import progress_line
from tuner.terminal.search import search_ending

TRUTH = np.arange(600) % 3
SPACE = {"lr": {"loguniform": [1e-4, 1e-2]}, "loss": {"kind": {"choice": ["base", "cvar"]}}}


def predictions(seed, skills=(1.0,) * 10):
    """One session per user. Models with different seeds make independent mistakes."""
    rng, sessions = np.random.default_rng(seed), []
    for user, skill in enumerate(skills):
        odds = np.exp(skill * np.eye(3)[TRUTH] + rng.normal(size=(len(TRUTH), 3)))
        probabilities = (odds / odds.sum(1, keepdims=True)).astype(np.float16)
        sessions.append(Predictions(str(user), "shuffled", 10, probabilities, np.arange(len(TRUTH)), TRUTH, None, []))
    return sessions


def chosen(candidates, costs_ms=None, **limits):
    return choose_decoders(
        candidates, costs_ms or [1] * len(candidates), Objective(), EnsembleSettings(**{"most": 4} | limits)
    )


def test_models_with_other_mistakes_join_and_copies_and_useless_ones_do_not():
    members = chosen([predictions(0), predictions(0), predictions(1), predictions(2, [0] * 10)])
    assert sorted(members) in ([0, 2], [1, 2])


def test_the_ensemble_keeps_within_its_size_and_its_streaming_cost():
    candidates = [predictions(seed) for seed in range(5)]
    assert len(chosen(candidates, most=3)) == 3
    assert set(chosen(candidates, [1, 9, 1, 9, 9], decision_ms=5)) == {0, 2}
    assert chosen(candidates, [9] * 5, decision_ms=5) == ()


def test_a_model_that_suits_these_users_only_by_luck_stays_out():
    steady, rng = predictions(0, [2] * 10), np.random.default_rng(0)
    erratic = [predictions(seed, rng.normal(1, 0.5, 10)) for seed in range(1, 31)]

    def objective(*models):
        outcome = sum((session.outcome(Reject(), 0) for session in vote(models)), Outcome())
        return outcome.summary(Objective())["objective"]

    assert max(objective(steady, each) for each in erratic) > objective(steady)
    assert chosen([steady, *erratic], most=2) == (0,)


def test_three_users_are_too_few_to_choose_by():
    assert chosen([predictions(seed, [1] * 3) for seed in range(3)]) == ()


def finish(plan, job, skills=(1.0,) * 10, decision_ms=1, **more):
    sessions = predictions(job.record.id, skills)
    outcome = sum((session.outcome(Reject(), 0) for session in sessions), Outcome())
    kept = [packed_predictions(sessions[:4]), packed_predictions(sessions[4:])]
    plan.on_report(
        job, Report({}, 1, b"weights", outcome, result={}, predictions=kept, decision_ms=decision_ms, **more), 1
    )


@pytest.fixture
def searched(cohort, tmp_path):
    plan = planned_search(tmp_path, cohort, SPACE, ensemble={"most": 3}, must_beat_baseline=True)
    while job := plan.next_job(1):
        assert plan.request_for(job).for_ensemble
        finish(plan, job)
    return plan


def test_the_ensemble_wins_without_training_and_is_exported_as_an_ordinary_config(searched, cohort, tmp_path):
    best, second, *_ = status_of(searched.folder).trials
    assert (best.id, len(best.ensemble_of), best.seconds) == (9, 3, 0)
    assert best.scores.objective > second.scores.objective + 0.1

    (exported,) = export_best(searched.folder, tmp_path / "best", 1).configs
    assert len(yaml.safe_load((tmp_path / "best/1.yaml").read_text())["config"]["ensemble"]) == 2
    tested = read_request([tmp_path / "best"], cohort, with_baselines=False).configs[0]
    decoders, trials = Config.model_validate(tested.config).decoders, searched.folder.trials()
    assert exported.trial == 9
    assert [(each.lr, each.loss.kind) for each in decoders] == [
        (trials[number].params["lr"], trials[number].params["loss.kind"]) for number in best.ensemble_of
    ]
    assert {values["lr"] for values in best_values(searched.folder)} >= {each.lr for each in decoders}
    assert "a vote of trials" in report_page(searched.folder)


def test_a_trial_that_an_edit_has_put_outside_the_space_joins_no_new_ensemble(searched):
    best, *others = candidates(searched.trials, searched.space)
    best.in_space = False
    assert candidates(searched.trials, searched.space) == others
    best.added = 0  # by hand, which may be outside the ranges
    assert candidates(searched.trials, searched.space) == [best, *others]


def test_a_trial_votes_again_once_the_edit_that_barred_it_is_undone(searched):
    folder, before = searched.folder, [trial.id for trial in candidates(searched.trials, searched.space)]

    def edited(overrides):
        search, trials = folder.search(), folder.trials()
        said = apply_edit(search, edit_of(search, open_dataset(search.data.path), None, overrides), trials)
        folder.save_header(search)
        return SearchPlan(folder), said[-1]

    epochs = searched.trials[0].config["epochs"]
    plan, said = edited({"epochs": epochs + 1, "search.trials": 10})
    assert said.endswith("repeat trials 0, 1, 2, 3, 4, 5, 6, 7, 8, which can still win but join no new ensemble.")
    finish(plan, plan.next_job(1))
    assert [trial.id for trial in candidates(plan.trials, plan.space)] == [10]
    plan, _ = edited({"epochs": epochs})
    assert [trial.id for trial in candidates(plan.trials, plan.space)] == before
    assert len(EnsembleMaker(plan.checkpoints, plan.header).chosen(candidates(plan.trials, plan.space)).trials) == 3


def test_only_the_candidates_keep_their_predictions(searched):
    kept = {name for trial in searched.folder.trials() for name in trial.predictions}
    assert len(kept) == 6 * 2
    SearchPlan(searched.folder)  # which removes the files that no record names
    assert {path.name for path in (searched.folder.path / "checkpoints").glob("*.npz")} == kept


@pytest.mark.parametrize("loses_optuna", [False, True])
def test_a_search_goes_on_after_its_ensemble_and_records_the_same_one_only_once(searched, loses_optuna):
    folder = searched.folder
    if loses_optuna:
        (folder.path / "optuna.db").unlink()
    assert SearchPlan(folder).next_job(1) is None and len(folder.trials()) == 10

    search = folder.search()
    search.settings = search.settings.model_copy(update={"trials": 10})
    folder.save_header(search)
    plan = SearchPlan(folder)
    finish(plan, job := plan.next_job(1))
    study = optuna.load_study(study_name="s", storage=f"sqlite:///{folder.path / 'optuna.db'}")
    assert job.record.id == 10 and study.trials[10].params == job.record.params
    assert [trial.state.name for trial in study.trials[8:]] == ["COMPLETE", "FAIL", "COMPLETE"]


def searched_with_defaults(cohort, folder, skills, decision_ms=1):
    """Trials 1 and 2 vote with the baseline by default. `skills` has those of the trials that are not ordinary."""
    points = [{"lr": 2e-4}, {"loss.kind": "cvar"}]
    ensemble = {"most": 3, "decision_ms": 5, "default": points}
    plan = planned_search(
        folder, cohort, SPACE, trials=11, portfolio=points, ensemble=ensemble, must_beat_baseline=True
    )
    while job := plan.next_job(1):
        finish(plan, job, skills.get(job.record.id, [1] * 10), decision_ms)
    search = plan.folder.search()
    search.state = "finished"
    plan.folder.save_header(search)
    return status_of(plan.folder)


def test_the_default_ensemble_wins_over_one_that_leads_it_by_luck(cohort, tmp_path):
    status = searched_with_defaults(cohort, tmp_path, dict.fromkeys([1, 2], [0.97] * 10) | {5: [1.3] * 3 + [1] * 7})
    default, lucky, *_ = status.trials
    assert (default.id, default.ensemble_of, status.best) == (11, [0, 1, 2], 11)
    assert lucky.id == 12 and lucky.scores.objective > default.scores.objective
    assert "No trial beats the default ensemble" in status.warnings[0]


def test_the_screen_tells_an_edited_spaces_default_ensemble_from_the_first(cohort, tmp_path):
    status = searched_with_defaults(cohort, tmp_path, dict.fromkeys([1, 2], [0.97] * 10) | {5: [1.3] * 3 + [1] * 7})
    folder = Folder(tmp_path / status.name)
    assert search_ending(status, folder).answer[1].startswith("Trial 11, the default ensemble, wins")
    folder.save_trial(folder.trials()[11].model_copy(update={"revision": 1}))
    assert search_ending(status, folder).answer[1].startswith("Trial 11, the edited space's default ensemble, wins")


def test_a_clear_lead_beats_the_default_ensemble(cohort, tmp_path):
    status = searched_with_defaults(cohort, tmp_path, dict.fromkeys([4, 6, 9], [1.5] * 10))
    assert sorted(status.trials[0].ensemble_of) == [4, 6, 9]
    assert not any("default ensemble" in warning for warning in status.warnings)


def test_the_baseline_wins_if_the_default_ensemble_is_worse(cohort, tmp_path):
    status = searched_with_defaults(cohort, tmp_path, {0: [2] * 10} | dict.fromkeys(range(1, 11), [0] * 10))
    assert status.best == 0 and "so the baseline is the winner" in status.warnings[0]
    assert [0, 1, 2] in [trial.ensemble_of for trial in status.trials]


def test_the_default_ensemble_keeps_within_the_streaming_cost(cohort, tmp_path):
    status = searched_with_defaults(cohort, tmp_path, {}, decision_ms=2)
    assert next(trial for trial in status.trials if trial.id == 11).ensemble_of == [0, 1]
    why = "a decision would cost 6 ms, and search.ensemble.decision_ms is 5."
    assert f"Trial 2 is left out of the default ensemble: {why}" in status.warnings
    assert any(each.startswith("The chosen ensemble goes without") and each.endswith(why) for each in status.warnings)


def test_members_that_failed_or_were_never_tried_are_missed_aloud(cohort, tmp_path):
    points = [{"lr": 2e-4}, {"loss.kind": "cvar"}]
    plan = planned_search(tmp_path, cohort, SPACE, trials=2, portfolio=points, ensemble={"most": 3, "default": points})
    finish(plan, plan.next_job(1))
    plan.on_failure(plan.next_job(1), "no memory")
    assert plan.next_job(1) is None
    plan.header.state = "finished"
    plan.heartbeat(force=True)
    assert export_best(plan.folder, tmp_path / "best", 1).warnings[-2:] == [
        "Trial 1 is left out of the default ensemble: it did not finish (no memory).",
        "The default ensemble lacks a model, as the search ended before it was tried.",
    ]


def test_trials_that_sweep_vote_in_the_default_ensemble(cohort, tmp_path):
    points, space = [{"lr": 2e-4}], SPACE | {"reject": {"threshold": {"sweep": [0, 0.5]}}}
    plan = planned_search(tmp_path, cohort, space, trials=2, portfolio=points, ensemble={"most": 2, "default": points})
    while job := plan.next_job(1):
        finish(plan, job, swept={"reject.threshold": 0.5})
    assert [(trial.ensemble_of, trial.is_default_ensemble) for trial in plan.trials[2:]] == [([0, 1], True)]


def confirming_search(cohort, folder, **settings):
    """Its default ensemble is that of trials 0 and 1."""
    points = [{"lr": 2e-4}]
    settings |= {"portfolio": points, "ensemble": {"most": 2, "default": points}, "confirm": {"top": 2, "seeds": 1}}
    return planned_search(folder, cohort, SPACE, trials=4, must_beat_baseline=True, **settings)


def test_the_default_ensemble_is_confirmed_although_luckier_trials_are_the_top_two(cohort, tmp_path):
    plan = confirming_search(cohort, tmp_path)
    while job := plan.next_job(1):
        lucky = job.kind == "trials" and job.record.id > 1
        finish(plan, job, [2 if lucky or job.record.repeat_of == 4 else 1] * 10)
    plan.header.state = "finished"
    plan.heartbeat(force=True)
    best = status_of(plan.folder).trials[0]
    assert (best.id, best.ensemble_of, best.confirmed_seeds) == (4, [0, 1], 1)

    (confirmation,) = [each for each in plan.confirmations if each.repeat_of == 4]
    (plan.folder.path / f"confirmations/{confirmation.id}.json").unlink()  # as an earlier release left it
    assert "The best were not all confirmed" in str(status_of(plan.folder).warnings)


def test_time_is_kept_for_confirming_the_default_ensemble(cohort, tmp_path):
    plan = confirming_search(cohort, tmp_path, time=1000)
    for _ in range(2):
        finish(plan, plan.next_job(1))  # in a second each
    assert end_of_trials(plan.settings, plan.trials, slots=1) == pytest.approx(1000 - 1.25 * (1 + 1 + 2))


def test_ensembles_do_not_count_as_trials(searched, monkeypatch):
    monkeypatch.setattr(launcher, "run_attached", lambda *_: None)
    arguments = {"results": searched.folder.results, "stored_space": True, "progress": False}
    with pytest.raises(tuner.InputError, match="has 9 already; not 8"):
        tuner.resume("s", trials=8, **arguments)
    assert tuner.resume("s", trials=9, **arguments)["planned_trials"] == 9
    assert "Trials: 9 finished" in report_page(searched.folder)
    timed_out = {"state": "finished", "planned_trials": 10, "planned_seconds": 60}
    assert "ended by its time limit" in progress_line(status_of(searched.folder).model_copy(update=timed_out))


@pytest.mark.parametrize(("skill_with_them", "winner"), [(1.2, [0, 2]), (0.8, [1, 3])])
def test_the_default_ensemble_is_tried_with_and_without_outside_users(cohort, tmp_path, skill_with_them, winner):
    space = SPACE | {"outside": {"share": {"choice": [0, 0.5], "default": 0.5}}}
    ensemble = {"most": 2, "default": [{"lr": 2e-4}]}
    plan = planned_search(tmp_path, cohort, space, trials=4, ensemble=ensemble, shrink_leads=True)
    while job := plan.next_job(1):
        finish(plan, job, [skill_with_them if job.record.params["outside.share"] else 1] * 10)
    assert [trial.ensemble_of for trial in plan.trials if trial.is_default_ensemble] == [[0, 2], [1, 3]]
    assert status_of(plan.folder).trials[0].ensemble_of == winner


def test_a_vote_wins_over_a_single_trial_that_leads_it_a_little_for_some_users(cohort, tmp_path):
    points = [{"lr": 2e-4}]
    settings = {"portfolio": points, "ensemble": {"most": 2, "default": points}, "shrink_leads": True, "k": 0}
    plan = planned_search(tmp_path, cohort, SPACE, trials=3, **settings)
    while job := plan.next_job(1):
        finish(plan, job, [1.1, 1.8] * 5 if job.record.id == 2 else [1] * 10)
    trials = status_of(plan.folder).trials
    single, default = (next(each for each in trials if each.id == number) for number in (2, 3))
    assert single.scores.objective > default.scores.objective and trials[0].ensemble_of
