"""`test --folds`, with real trainings that run here without Ray."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from in_process import run_in_process
from small import altered, data_set, weights_of

import tuner
from emg.data.held_out import held_out_groups, holding_out
from emg.data.recording import Span, Split
from emg.errors import InputError, RunError
from emg.evaluation.measurements import Pictures
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.evaluation.plan import FinalTestPlan
from tuner.evaluation.results import result_rows
from tuner.evaluation.table import table_rows, table_text
from tuner.execution import launcher
from tuner.searching.plan import SearchPlan
from tuner.store.records import Folder

SPACE = {
    "config": {
        "model": "power_mlp",
        "lr": {"loguniform": [1e-3, 1e-2], "default": 2e-3},
        "norm": {"kind": "running"},
        "window": {"variant": "relabeled", "rest_thinning": "balanced"},
        "epochs": 2,
        "epoch_windows": 256,
        "batch_size": 64,
        "val_every": "auto",
    },
    "search": {"trials": 2},
}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    return tuner.simulate(tmp_path_factory.mktemp("four"), users=4, gestures=3, reps=2, seconds=0.6, turned=0)


def written(path, content):
    path.write_text(yaml.safe_dump(content))
    return path


def scored(file, data, results, **options):
    return tuner.test(file, data.path.parent, name="t", results=results, progress=False, **options)


def searched(tmp_path, data, results):
    space = written(tmp_path / "space.yaml", SPACE)
    return scored(space, data, results, folds=2, time="1h", overrides={"trials": 2})


def test_a_scored_users_labels_change_nothing_that_is_trained_or_chosen_in_their_fold(four, tmp_path, monkeypatch):
    user, classes = held_out_groups(four, 2)[0][0], four.description.classes

    def relabel(who, signal, span):
        other = classes[(classes.index(span.gesture) + 1) % len(classes)]
        return signal, replace(span, gesture=other, stop=span.stop - 20, active=None) if who == user else span

    def course(name, change):
        """Per fold: what its search and its test chose and trained. Then the user's score."""
        weights = []
        monkeypatch.setattr(FinalTestPlan, "keep", lambda _, job, model: weights.append(weights_of(model).tolist()))
        (result,) = searched(tmp_path, altered(four, tmp_path / name, change), tmp_path / f"{name}-results")["results"]
        trainings = Folder(tmp_path / f"{name}-results/_tests/t").trials()
        folds = []
        for fold in range(2):
            trials = Folder(tmp_path / f"{name}-results/t-fold-{fold + 1}").trials() + trainings[fold::2]
            epochs = [{**epoch, "time": 0} for trial in trials for epoch in trial.epochs]
            folds.append(([(trial.config, trial.users) for trial in trials], epochs, weights[fold::2]))
        return folds, result["users"][user]

    (own, other), accuracy = course("true", lambda who, signal, span: (signal, span))
    (own_after, other_after), accuracy_after = course("false", relabel)
    assert len(own[0]) == 4 and own_after == own
    assert other_after != other and accuracy_after != accuracy


def test_a_space_stands_for_its_defaults_and_everyone_is_scored_once_per_seed(four, tmp_path):
    (result,) = scored(written(tmp_path / "space.yaml", SPACE), four, tmp_path, folds="all", seeds=2)["results"]
    folder = Folder(tmp_path / "_tests/t")
    assert [(trial.seed, *trial.test.outcome.users) for trial in folder.trials()] == [
        (seed, user) for seed in (0, 1) for user in sorted(four.users)
    ]
    assert {trial.config["lr"] for trial in folder.trials()} == {2e-3}
    assert set(result["users"]) == set(result["scenarios"]["blocked"]["users"]) == set(four.users)
    assert (result["folds"], result["seeds"], result["guided_search"], result["model"]) == (4, [0, 1], [], None)
    assert result["cross_user"] and "All 4 users, held out in 4 folds." in table_text(table_rows(folder), "markdown")


def test_those_who_guided_the_search_count_and_are_marked(four, tmp_path):
    tuner.search(written(tmp_path / "space.yaml", SPACE), four.path.parent, "s", trials=1, results=tmp_path)
    tuner.export("s", tmp_path / "best", results=tmp_path)
    (result,) = scored(tmp_path / "best", four, tmp_path, folds=2)["results"]
    folder, guides = Folder(tmp_path / "_tests/t"), {*four.split.train, *four.split.val}
    assert set(result["users"]) == set(four.users) and set(result["guided_search"]) == guides
    assert {row["user"] for row in result_rows([folder]) if row["guided_search"]} == guides
    untouched = result["users"][four.split.test[0]]
    assert f"On the other 1, its objective is {untouched:.1%}." in " ".join(result["warnings"])
    assert "guided a config's search" in table_text(table_rows(folder), "latex")


def repeated(tmp_path, data):
    return searched(tmp_path, data, tmp_path)


def resumed(tmp_path, data):
    with pytest.raises(InputError, match=r"'t' has not ended the searches of its folds.*`emg-tune resume t`"):
        tuner.status("t", results=tmp_path)
    with pytest.raises(InputError, match="a test is named 't' already"):
        tuner.search(SPACE, data.path.parent, "t", results=tmp_path)
    return tuner.resume("t", results=tmp_path, progress=False)


def test_a_fold_that_finished_only_its_baseline_does_not_count_as_searched(four, tmp_path, monkeypatch):
    monkeypatch.setattr(SearchPlan, "_out_of_time", lambda plan: plan.header.name == "t-fold-2")
    outcome = searched(tmp_path, four, tmp_path)
    (result,) = outcome["results"]
    assert (result["label"], result["comparison"], outcome["baselines"]) == ("space/partly-searched", None, [])
    assert "Only the baseline finished in the search of fold 2" in " ".join(result["warnings"])


@pytest.mark.parametrize("go_on", [repeated, resumed])
def test_interrupted_searches_go_on_and_their_winners_meet_the_defaults(four, tmp_path, monkeypatch, go_on):
    run, begun = launcher.run_attached, []

    def interrupted_once(folder, launch):
        begun.append(folder.path.name)
        if len(begun) == 2:
            raise RunError("Interrupted.")
        run(folder, launch)

    monkeypatch.setattr(launcher, "run_attached", interrupted_once)
    with pytest.raises(RunError):
        searched(tmp_path, four, tmp_path)
    with pytest.raises(InputError, match="t-fold-1: is a search of another space, time"):
        scored(tmp_path / "space.yaml", four, tmp_path, folds=2, time="2h")
    outcome = go_on(tmp_path, four)
    assert not list(tmp_path.glob("_tests/*.json")) and outcome["results"][0]["label"] == "space/searched"
    assert begun == ["t-fold-1", "t-fold-2", "t-fold-2", "t"]
    test = Folder(tmp_path / "_tests/t").test()
    for number, (users, config) in enumerate(zip(test.folds, test.configs[0].fold_configs, strict=True), 1):
        trials = Folder(tmp_path / f"t-fold-{number}").trials()
        assert config["lr"] == trials[tuner.status(f"t-fold-{number}", results=tmp_path)["best"]].config["lr"]
        assert trials[0].users and not trials[0].users.keys() & set(users)
    assert outcome["results"][0]["comparison"] and outcome["baselines"][0]["label"] == "space/baseline"

    # A fold's search has seen some of the data set's own test users.
    number = next(number for number, users in enumerate(test.folds, 1) if four.split.test[0] not in users)
    tuner.export(f"t-fold-{number}", tmp_path / "best", results=tmp_path)
    assert not scored(tmp_path / "best", four, tmp_path / "other", baseline=False)["results"][0]["cross_user"]


def test_copies_stay_together_and_the_background_follows_its_people(tmp_path):
    def made(name, seeds, split):
        signals = {user: np.random.default_rng(seed).normal(size=(50, 2)) for user, seed in seeds.items()}
        recordings = [(user, signal, [Span(0, 50, "rest")]) for user, signal in signals.items()]
        return data_set(tmp_path / name, recordings, split=split)

    background = made("daily", {"01": 7, "2": 8, "x": 9, "y": 10}, Split(("01", "x"), ("y",), ("2",)))
    data = made("own", {"1": 1, "2": 2, "3": 3, "4": 1, "5": 5}, Split(("1", "5"), ("3",), ("2", "4")))
    data = replace(data, background=background)
    groups = held_out_groups(data, "all")
    assert [[user for user in group if user.isdigit()] for group in groups] == [["1", "4"], ["2"], ["3"], ["5"]]
    folds = [holding_out(data, group) for group in groups]
    assert sorted(user for fold in folds for user in fold.background.split.test) == ["01", "2", "x", "y"]
    for fold in folds:
        for part in ("train", "val", "test"):
            own, daily = getattr(fold.split, part), getattr(fold.background.split, part)
            assert own and ("1" in own) == ("4" in own) == ("01" in daily) and ("2" in own) == ("2" in daily)


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        *(({}, {"folds": folds}, "a number from 2 to the 4 people") for folds in (0, 1, 5, "most", 2.5)),
        ({}, {"time": "1m"}, "needs --folds and exactly one search space"),
        ({}, {"folds": 2, "time": "1m"}, "needs --folds and exactly one search space"),
        (SPACE["config"], {"folds": 2, "time": "soon"}, "'soon' is no duration"),
        ({"window": {"variant": {"choice": ["raw", "segmented"]}}}, {"folds": 2, "time": 9}, "window.variant"),
        ({"split": {"kind": "repetitions"}}, {"folds": 2}, "needs kind: users"),
        ({"split": {"folds": 3}}, {"folds": 2}, "3 folds need as many users, and there are 2"),
    ],
)
def test_what_cannot_be_done_in_folds_is_refused_at_once(four, tmp_path, config, options, message):
    with pytest.raises(InputError, match=message):
        scored(written(tmp_path / "c.yaml", {"config": config}), four, tmp_path / "results", **options)
    assert not (tmp_path / "results").exists()
