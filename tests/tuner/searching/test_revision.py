"""Going on with an edited space."""

import itertools
import math
import shlex
import shutil
import statistics

import optuna
import pytest
from played import Player

import tuner
from emg.config import Config
from tuner.cli import app
from tuner.reporting.page import report_page
from tuner.searching.earlier_trials import place_in
from tuner.searching.study import Study
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space
from tuner.store.paths import sqlite_uri
from tuner.store.records import Folder, TrialRecord
from tuner.store.records import folder as stored
from tuner.store.records.scores import Scores

LR = "lr: {loguniform: [1e-5, 1e-3], default: 1e-4}"
WIDER = LR.replace("1e-3]", "1e-1]")


@pytest.fixture
def player(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Player(monkeypatch)


@pytest.fixture
def write(tmp_path):
    def written(config, search=""):
        (tmp_path / "s.yaml").write_text(f"config: {{{config}}}\nsearch: {{{search}}}")
        return "s.yaml"

    return written


@pytest.fixture
def begin(player, write, cohort, tmp_path):
    def begun(config=LR, search="", **flags):
        tuner.search(write(config, search), cohort.path.parent, "s", progress=False, **{"trials": 4} | flags)
        return Folder(tmp_path / "ray_results/s")

    return begun


def resume(**arguments):
    return tuner.resume("s", progress=False, **arguments)


def test_old_trials_stay_with_the_values_that_they_ran_with(begin, write, player, caplog):
    folder = begin(f"{LR}, dropout: 0.1, norm: {{kind: {{choice: [none, running]}}}}", trials=6)
    before = folder.trials()
    new_keys = "dropout: {uniform: [0, 0.5], default: 0.1}, window: {length_ms: {int: [100, 300], default: 200}}"
    found = resume(space=write(f"{WIDER}, {new_keys}, norm: {{kind: {{choice: [none, standard]}}}}"), trials=9)

    old, new = folder.trials()[:6], folder.trials()[6:]
    assert [each.params for each in old] == [each.params | {"dropout": 0.1, "window.length_ms": 200} for each in before]
    assert [each.summary for each in old] == [each.summary for each in before]
    assert len(player.trained) == len(found["trials"]) == 9
    assert [each.revision for each in old + new] == [0] * 6 + [1] * 3
    gone = [each.id for each in old if each.params["norm.kind"] == "running"]
    assert gone and [each.id for each in old if not each.in_space] == gone
    assert (
        'config.lr was {"loguniform": [1e-05, 0.001], "default": 0.0001} and is {"loguniform": [1e-05, 0.1]'
        in caplog.text
    )
    assert f"Kept 6 trials, of which {6 - len(gone)} guide the next ones" in caplog.text
    (revision,) = folder.search().revisions
    assert (revision.first_trial, revision.space_before["dropout"], len(revision.changes)) == (6, 0.1, 4)
    assert found["revisions"] == [{"first_trial": 6, "changes": revision.changes}]
    assert "revision 1" in report_page(folder)
    study = optuna.load_study(study_name="s", storage=sqlite_uri(folder.path / "optuna.db"))
    assert [each.params["dropout"] for each in study.trials] == [each.params["dropout"] for each in old + new]
    assert len(resume()["trials"]) == 9  # the edited file is now the search's own


@pytest.mark.parametrize(
    ("config", "key", "written", "value"),
    [
        ({}, "models.mhcnn.filters", {"models": {"mhcnn": {"filters": {"int": [8, 256]}}}}, None),
        ({}, "loss.trp.weight", {"loss": {"trp": {"weight": {"uniform": [0, 1]}}}}, 0),
        ({}, "loss.trp.weight", {"loss": {"trp": {"weight": {"choice": [0.3, 0]}}}}, 0),
        ({}, "loss.terms", {"loss": {"terms": {"choice": [["trp"], []]}}}, []),
        ({}, "steps", {"steps": {"choice": [[{"kind": "rectify"}], []]}}, []),
        (
            {"loss": {"kind": "cvar", "cvar": {"alpha": 0.4}}},
            "loss",
            {"loss": {"choice": [{"kind": "base"}, {"kind": "cvar", "cvar": {"alpha": {"uniform": [0.1, 1]}}}]}},
            {"kind": "cvar", "cvar": {"alpha": 0.4}},
        ),
    ],
)
def test_a_new_key_has_the_value_that_the_trial_had_without_naming_it(config, key, written, value):
    trial = TrialRecord(id=0, config=Config(**config).model_dump(), seed=0)
    place_in(Space.of(written, ring=True), trial)
    expected = Config().model_options("mhcnn")["filters"] if value is None else value
    assert (trial.params, trial.in_space) == ({key: expected}, True)


def test_a_point_is_trained_again_only_if_a_fixed_value_has_changed(begin, write, player):
    choices = "lr: {choice: [1e-4, 1e-3]}"
    folder = begin(choices, "sampler: grid")
    resume(space=write(choices.replace("]", ", 1e-2]"), "sampler: grid"))
    assert [each["lr"] for each in player.trained] == [1e-4, 1e-3, 1e-2]
    found = resume(overrides={"epochs": 7})
    assert [(each["lr"], each["epochs"]) for each in player.trained[3:]] == [(1e-4, 7), (1e-3, 7), (1e-2, 7)]
    assert (found["state"], [each.in_space for each in folder.trials()]) == ("finished", [False] * 3 + [True] * 3)


@pytest.mark.parametrize(
    ("config", "search", "message"),
    [
        (LR + ", split: {folds: 3}", "", "config.split.folds was 1 and is 3, but it decides what trials are scored on"),
        (LR, "objective: worst", "search.objective was mean_std and is worst, but it decides how trials are scored"),
        (LR, "limits: {delay_ms: 300}", "search.limits.delay_ms was not set and is 300.0, but it decides how"),
        (LR, "seed: 4", "search.seed was 0 and is 4, but trials are compared on the same seed"),
        (LR.replace("1e-5", "-1"), "", "line 1: config.lr: loguniform needs a low end above 0"),
    ],
)
def test_an_edit_that_cannot_be_made_changes_nothing(begin, write, config, search, message):
    folder = begin(trials=2)
    before = folder.header_file.read_bytes()
    with pytest.raises(tuner.InputError, match=message):
        resume(space=write(config, search), trials=3)
    assert folder.header_file.read_bytes() == before


def test_no_edit_of_the_file_passes_without_a_word(begin, write, player, caplog):
    begin(trials=2)
    write(WIDER)
    with pytest.raises(tuner.InputError, match=r"config\.lr was .* Pass `--space .*s\.yaml`"):
        resume()
    write(LR, "portfolio: [{lr: 5e-4}]")
    resume()
    assert 'search.portfolio gains {"lr": 0.0005}. That takes effect only with `--space' in caplog.text
    resume(space="s.yaml")
    assert len(player.trained) == 2 and "has had its 2 trials" in caplog.text
    resume(trials=3)
    assert player.trained[2]["lr"] == 5e-4


def test_a_flag_holds_until_the_file_changes_at_its_key(begin, write, caplog):
    folder = begin(
        f"{LR}, epochs: 3, dropout: 0.1", "trials: 9", trials=2, seed=5, overrides={"epochs": 4, "dropout": 0}
    )
    resume(space=write(f"{LR}, epochs: 3, dropout: 0.3", "trials: 9"))
    search = folder.search()
    assert (search.space["epochs"], search.space["dropout"], search.settings.trials, search.settings.seed) == (
        4,
        0.3,
        2,
        5,
    )
    assert "The earlier --set of epochs still holds" in caplog.text
    assert len(resume(space=write(f"{LR}, epochs: 3, dropout: 0.3", "trials: 3"))["trials"]) == 3


def test_an_edit_gives_a_search_whose_trials_all_failed_another_chance(begin, player):
    player.accuracy = lambda config: 0.5 / (config["epochs"] == 2)
    assert begin(trials=6).state() == "failed"
    assert [each["state"] for each in resume(overrides={"epochs": 2})["trials"]] == ["finished"] * 2 + ["failed"] * 4


def test_the_printed_command_widens_a_range_whose_end_is_best(begin, player):
    folder = begin(f"{LR}, dropout: {{uniform: [0, 0.5], default: 0}}", "startup_trials: 4", trials=16)
    (warning,) = (each for each in tuner.status("s")["warnings"] if "To widen it" in each)
    assert warning.startswith("The best 3 trials lie at the high end of lr.")
    app(shlex.split(warning.partition(": ")[2])[1:], standalone_mode=False)
    assert folder.search().space["lr"] == {"loguniform": [1e-5, 1e-2], "default": 1e-4}
    assert len(player.trained) == 24 and tuner.status("s")["trials"][0]["params"]["lr"] > 1e-3


@pytest.mark.parametrize("config", [WIDER.replace("1e-1]", "1]"), "dropout: {uniform: [0, 0.5], default: 0}"])
def test_no_warning_of_a_best_value_inside_a_range_or_at_the_least_that_the_key_allows(begin, config):
    begin(config, "startup_trials: 4", trials=14)
    assert "widen" not in str(tuner.status("s")["warnings"])


class Killed(BaseException):
    pass


def test_a_kill_at_any_write_of_an_edit_leaves_the_old_revision_or_the_new(begin, write, monkeypatch, tmp_path):
    folder = begin(trials=3)
    shutil.copytree(folder.path, tmp_path / "before")
    old, edited = folder.search().space, write(f"{WIDER}, dropout: {{uniform: [0, 0.5], default: 0.2}}")
    unbroken, new, save = resume(space=edited, trials=4), folder.search().space, stored.write_json
    revisions = []
    for fatal in itertools.count():
        shutil.rmtree(folder.path)
        shutil.copytree(tmp_path / "before", folder.path)
        writes = itertools.count()

        def dying(path, content):
            if next(writes) >= fatal:  # noqa: B023
                raise Killed
            save(path, content)

        with monkeypatch.context() as patched:
            patched.setattr(stored, "write_json", dying)
            try:
                resume(space=edited, trials=4)
                break
            except Killed:
                pass
        revisions.append(len(tuner.status("s")["revisions"]))
        assert folder.search().space == (new if revisions[-1] else old)
        found = resume(trials=4) if revisions[-1] else resume(space=edited, trials=4)
        assert (found["trials"], found["revisions"]) == (unbroken["trials"], unbroken["revisions"])
    assert revisions[0] == 0 and revisions.count(1) > 4


def test_a_widened_search_gets_nearer_the_optimum_than_a_new_one():
    """The optimum has a learning rate of 0.01, ten times the end of the first range."""
    others = {"dropout": {"uniform": [0, 0.8]}, "weight_decay": {"loguniform": [1e-6, 1e-1]}}
    narrow, wide = (Space.of({"lr": {"loguniform": [1e-5, high]}} | others, ring=True) for high in (1e-3, 1e-1))

    def distance(params):
        decades = math.log10(params["lr"] / 1e-2), math.log10(params["weight_decay"] / 1e-3)
        return math.hypot(decades[0] / 4, decades[1] / 5, (params["dropout"] - 0.6) / 0.8)

    def twenty_more(space, seed, trials):
        study = Study(space, Settings(seed=seed), trials)
        for _ in range(20):
            params = study.ask(lambda _: True)
            score = 1 - distance(params)
            scores = Scores(objective=score, mean=score, std=0, worst=score)
            trials.append(
                TrialRecord(id=len(trials), state="finished", params=params, config={}, seed=0, summary=scores)
            )
        return trials

    widened, new = [], []
    for seed in range(30):
        widened.append(
            min(distance(each.params) for each in twenty_more(wide, seed, twenty_more(narrow, seed, []))[20:])
        )
        new.append(min(distance(each.params) for each in twenty_more(wide, seed, [])))
    gains = [other - own for own, other in zip(widened, new, strict=True)]
    assert statistics.fmean(gains) > 2 * statistics.stdev(gains) / math.sqrt(30)
