"""What the report's first screen says, and the commands that it gives."""

import shlex

import numpy as np
import pytest
from fake_search import fake_search, fake_test
from typer.testing import CliRunner

import tuner
from emg.config import Limits
from tuner.cli import app
from tuner.evaluation.results import results_of
from tuner.reporting import answer
from tuner.reporting.provenance import commands_of
from tuner.searching.leaderboard import ranked_trials
from tuner.store.records import Folder

RATES = [{"lr": 1e-4}, {"lr": 1e-2}, {"lr": 1e-3}]


@pytest.fixture
def folder(tmp_path):
    return fake_search(tmp_path, RATES, states=["finished"], limits=Limits(delay_ms=300), noise=0)


def overview(folder, tested):
    result, baseline = results_of(tested)
    return answer.tested_answer(folder.search(), ranked_trials(folder), tested.test(), result, baseline)


def edit(tested, **values):
    """Change the record of a test's first config."""
    test = tested.test()
    test.configs[0] = test.configs[0].model_copy(update=values)
    tested.save_header(test)


@pytest.mark.parametrize(
    ("users", "gain", "outcome"),
    [
        (6, 0.15, "it beats the baseline by 12.0 points."),
        (6, -0.05, "it is 4.0 points below the baseline."),
        (3, 0.15, "it is 12.0 points above the baseline, which may be luck."),
    ],
)
def test_the_verdict_claims_no_more_than_the_comparison(tmp_path, users, gain, outcome):
    folder = fake_search(tmp_path, RATES, users, states=["finished"], noise=0)
    verdict = overview(folder, fake_test(folder, gain=gain)).verdict
    assert verdict == f"Trial 1 won the search: a multi-horizon CNN. On {users} test users {outcome}"


def test_a_tested_trial_that_did_not_win_is_not_called_the_winner(folder):
    tested = fake_test(folder)
    edit(tested, origin=tested.test().configs[0].origin.model_copy(update={"trial": 2}))
    found = overview(folder, tested)
    assert found.verdict.startswith("Trial 2, a multi-horizon CNN, was tested, but trial 1 leads the search.")
    assert found.difference.endswith(f"the leaderboard {folder.trials()[2].scores.objective:.1%}")


def test_a_baseline_that_its_sweep_has_changed_is_told_from_the_one_that_it_beats(tmp_path):
    folder = fake_search(tmp_path, [{"smooth_ms": 200}])
    folder.save_trial(folder.trials()[0].model_copy(update={"sweep": {"smooth_ms": [0, 200]}}))
    found = overview(folder, fake_test(folder))
    assert found.verdict.startswith("Trial 0 won") and found.winner.endswith("`smooth_ms` is 200 instead of 0.")


def test_an_ensemble_is_told_by_its_members(folder):
    baseline, ensemble, other = folder.trials()
    folder.save_trial(other.model_copy(update={"config": other.config | {"model": "mine:Net"}}))
    config = baseline.config | {"ensemble": [{"model": "mine:Net"}]}
    folder.save_trial(ensemble.model_copy(update={"config": config, "ensemble_of": [0, 2]}))
    found = answer.searched_answer(folder.search(), "finished", ranked_trials(folder))
    assert found.verdict.startswith("Trial 1 won the search: a vote of 2 models.")
    assert found.winner.startswith("The vote is among a multi-horizon CNN (trial 0) and the model mine:Net (trial 2).")


def test_only_the_reasons_that_apply_explain_the_difference(folder):
    tested = fake_test(folder)
    assert overview(folder, tested).reasons[1:] == ["The test trained the model afresh."]

    search, trial = folder.search(), folder.trials()[1]
    search.settings = search.settings.model_copy(update={"scenarios": "worst"})
    folder.save_header(search)
    trial.config["split"] |= {"turned_share": 0.3, "final": "refit"}
    folder.save_trial(trial)
    edit(tested, config=trial.config | {"lr": 0.5}, objective=search.settings.goal.model_copy(update={"k": 2}))
    _, edited, objective, scenarios, turned, refitted = overview(folder, tested).reasons
    assert "On 6 test users, after edits, it beats" in overview(folder, tested).verdict
    hardest = list(results_of(tested)[0].scenarios["few_gestures"].users.values())
    assert edited.endswith("in `lr`.") and "minus 2 times" in objective
    assert scenarios.endswith(f"the test gives {np.mean(hardest) - np.std(hardest):.1%}.")
    assert "30% of its users" in turned and refitted.endswith("on the validation data too.")


def test_the_commands_make_the_same_search_and_name_the_same_test(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("tuner.api._start", lambda folder, header, _: folder.save_header(header))
    overrides = {"lr": {"loguniform": [1e-4, 1e-2]}, "norm.tau_s": float("inf"), "steps": [{"kind": "rectify"}]}
    options = {"trials": 3, "time": "90s", "seed": 4, "overrides": overrides, "detach": True}
    tuner.search("auto", cohort.path.parent, "s", results=tmp_path / "first", **options)
    search = Folder(tmp_path / "first/s").search()
    (command,) = [each for each in commands_of(search, [], []) if each.startswith("emg-tune search")]
    words = [*shlex.split(command)[1:], "--detach", "--json", "--results", str(tmp_path / "again")]
    assert CliRunner().invoke(app, words).exit_code == 0
    again = Folder(tmp_path / "again/s").search()
    assert (again.space, again.settings, again.data) == (search.space, search.settings, search.data)

    folder = fake_search(tmp_path, RATES, states=["finished"], noise=0)
    test = fake_test(folder).test().model_copy(update={"seeds": 3, "calibrate": [1, 2], "name": "mine"})
    test.configs[0].origin, test.data.path = test.configs[0].origin.model_copy(update={"trial": 2}), "my data"
    assert commands_of(folder.search(), ranked_trials(folder), [test])[1:] == [
        "emg-tune export fake --out best --all",
        "emg-tune test best/2.yaml --data 'my data' --name mine --seeds 3 --calibrate 1,2",
    ]
