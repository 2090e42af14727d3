"""A search, a test and the demo each end in one screen. The other kinds of test check theirs where they are run."""

import shutil

import pytest
from fake_search import fake_search, fake_test, planned_search
from printing import details_of, one_screen, printed_by, screen_of
from rich.console import Console
from running import ROOT

import tuner
from emg.config import Limits
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report
from tuner.store.records import final_tests, searches
from tuner.terminal import live
from tuner.terminal.ending import Ending

LRS = [{"lr": lr} for lr in (1e-4, 1e-2, 1e-3)]


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    """At its usual place, so that the commands on the screen are as short as a user's."""
    monkeypatch.chdir(tmp_path)
    return tmp_path / "ray_results"


def screen(name):
    return screen_of(name, "ray_results")


def with_trial(folder, number, **changes):
    folder.save_trial(folder.trials()[number].model_copy(update=changes))


def test_a_search_ends_with_its_winner_one_table_and_the_next_command(results):
    folder = fake_search(results, LRS, 24, space={}, states=["finished"])
    text, best = screen("fake"), folder.trials()[1].scores
    assert f"Trial 1 wins: objective {best.objective:.1%} (95% interval" in text
    assert "on 24 simulated validation users. It beats the baseline by more than the noise." in text
    assert f"1 {best.objective:.1%} {best.mean:.1%} {best.std:.1%} {best.worst:.1%} lr=0.01 2 " in text
    assert "Note: " not in text and "export fake --out best Details: " in text
    (results.parent / "best").mkdir()
    assert "--out best-fake" in screen("fake")


def test_a_caveat_is_said_once_beside_its_figure(results):
    fake_search(results, LRS[:2], 4, space={}, states=["finished"])
    text = screen("fake")
    assert "on 4 simulated validation users. With fewer than 20 users" in text and "Note: " not in text
    assert [text.count(words) for words in ("simulated", "fewer than 20", "rule out luck")] == [1, 1, 1]
    assert all(each in details_of("fake", results) for each in tuner.status("fake")["warnings"])


def test_a_crowded_search_keeps_its_baseline_and_its_gravest_warnings(results):
    limits = Limits(false_activations_per_min=0.01, delay_ms=300)
    folder = fake_search(results, 15, confirm=2, limits=limits, reason="a long\ncause " * 50)
    search = folder.search()
    search.left_out_of_ensembles = [f"Trial {number} is left out of the default ensemble." for number in (1, 2, 3)]
    folder.save_header(search)
    text = screen("fake")
    assert "0 (baseline)" in text and "Note: Trial 4 failed, as did 2 more. Its cause: a long cause" in text
    assert "Note: No finished trial meets the limits" in text and " more notes: " in text
    assert "Trial 3 is left out" not in text and "is nearest to the limits" in text
    assert "wins" not in text and "Trial 3 is left out" in details_of("fake", results)


def test_an_ensemble_is_counted_apart_and_says_who_votes(results):
    folder = fake_search(results, [*LRS, {"lr": 0.1}], space={}, states=["finished"])
    with_trial(folder, 3, params={}, ensemble_of=[1, 2])
    text = screen("fake")
    assert "3 finished, and 1 ensemble" in text and "Trial 3, an ensemble, wins" in text
    assert "a vote of trials 1, 2" in text


def test_scores_that_are_not_strangers_say_so_first(results):
    folder = fake_search(results, LRS, space={}, states=["finished", "finished", "failed"])
    with_trial(folder, 1, config={"split": {"kind": "repetitions"}})
    text = screen("fake")
    assert "on 6 simulated users" in text and text.partition("Note: ")[2].startswith("Not cross-user")


def test_a_study_of_effects_ends_with_its_largest(results):
    values = [round(0.1 * step, 1) for step in range(10)]
    options = {"states": ["finished"], "accuracy": lambda params: 0.3 + 0.5 * params["adapt"], "noise": 0}
    space = {"adapt": {"choice": values, "default": 0}}
    folder = fake_search(results, [{"adapt": value} for value in values], 12, space=space, **options)
    search = folder.search()
    folder.save_header(search.model_copy(update={"settings": search.settings.model_copy(update={"effects": True})}))
    text = screen("fake")
    assert "9 values on 12 users: " in text and "verdict adapt=0.9 +45.0" in text and "and 3 more" in text


@pytest.mark.parametrize(
    ("limits", "words"), [(None, "fake/baseline"), (Limits(delay_ms=300), "one gesture at a time")]
)
def test_a_test_ends_with_its_score_against_the_baseline(results, limits, words):
    name = fake_test(fake_search(results, limits=limits)).path.name
    (result,), text = tuner.resume(name)["results"], screen(name)
    assert text.startswith(f"fake/1.yaml: objective {result['objective']:.1%}") and words in text
    assert f"It {result['comparison']['verdict']}." in text and "report fake Details: " in text
    assert "Note: " not in text and ("It meets the limits of at most 300 ms" in text) == bool(limits)
    assert one_screen(printed_by("resume", name, results="ray_results")) == text


def test_a_test_of_many_configs_lists_the_first_and_counts_its_other_notes(results):
    folder = fake_test(fake_search(results))
    test, trial = folder.test(), folder.trials()[0]
    for number in range(2, 9):
        test.configs.append(test.configs[0].model_copy(update={"label": f"fake/{number}.yaml"}))
        folder.save_trial(trial.model_copy(update={"id": number, "tested_config": number}))
    test.notes, test.openings = [f"A note that fills two lines, number {n}. " * 4 for n in range(5)], 2
    folder.save_header(test)
    text = screen(test.name)
    assert text.partition("Note: ")[2].startswith("These test users have now been scored 2 times")
    assert "fake/2.yaml" in text and "fake/8.yaml" not in text and "Details and 3 more notes" in text
    assert "fake/8.yaml" in details_of(test.name, results)


def test_the_demo_ends_with_its_search_and_its_test(results, monkeypatch):
    """Its steps are replaced by made-up records here. test_install.py runs them."""
    made = {}

    def search(*_, results):
        made["test"] = fake_test(fake_search(results, 12, name="demo", limits=Limits(delay_ms=300)))
        return tuner.status("demo")

    monkeypatch.setattr(tuner, "simulate", lambda *_, users: None)
    monkeypatch.setattr(tuner, "search", search)
    monkeypatch.setattr(tuner, "export", lambda *_, results: {"configs": [{"path": "1.yaml"}]})
    monkeypatch.setattr(tuner, "test", lambda *_, **__: tuner.resume(made["test"].path.name))
    text = one_screen(printed_by("demo", results="ray_results"))
    assert f"trial {tuner.status('demo')['best']} won. It differs from the baseline" in text
    assert "demo/1.yaml: objective " in text and "report demo" in text


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4", "v5"])
def test_what_earlier_releases_stored_has_a_screen_and_details(results, version):
    shutil.copytree(ROOT / "tests/fixtures" / version / "results", results)
    folders = searches(results) + final_tests(results)
    assert folders
    for name in (folder.path.name for folder in folders):
        assert "objective" in screen(name) and "objective" in details_of(name, results)


def test_a_command_in_a_warning_is_never_wrapped():
    command = "emg-tune resume first --set 'lr={loguniform: [0.002, 0.022], default: 0.005}' --trials 20"
    console = Console(width=60, force_terminal=True, soft_wrap=True)
    with console.capture() as captured:
        console.print(Ending(["word " * 20], warnings=[f"To widen it: {command}"]))
    *wrapped, last = captured.get().splitlines()
    assert last == f"  {command}" and max(map(len, wrapped)) <= 60


def test_a_pipe_gets_a_line_every_half_minute_of_a_long_trial(results, cohort, capsys, monkeypatch):
    now, plan = [0], planned_search(results, cohort, {"lr": {"loguniform": [1e-4, 1e-2]}, "split": {"folds": 2}})
    monkeypatch.setattr(live, "monotonic", lambda: now[0])
    monkeypatch.setenv("FORCE_COLOR", "1")
    with plan.folder.lock(), live.live_view(True) as watch:
        watch(plan.folder)
        plan.on_report(plan.next_job(1), Report({}, 0.4, b"state", Outcome(scenarios={"shuffled": {}})), 1)
        for now[0] in range(1, 70):
            watch(plan.folder)
    first, *later = capsys.readouterr().err.splitlines()
    assert first.startswith("s: running | none of 9 trials has begun")
    assert len(later) == 2 and all("1 of 9 trials: 1 running" in line and "40% trained" in line for line in later)
