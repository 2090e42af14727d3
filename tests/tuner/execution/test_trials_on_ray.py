"""Trials that fail, and trials under TorchTrainer."""

import pytest
from namesakes import write_namesakes
from running import (
    SMALL_SPACE,
    alive,
    assert_stores_agree,
    descendants,
    finish,
    run,
    start,
    titled,
    wait_until,
    write_space,
)

from tuner.store.records import Folder

pytestmark = pytest.mark.slow
TROUBLE = SMALL_SPACE.replace("kind: {choice: [base, cvar], default: base}", "kind: base").replace(
    "{uniform: [0.1, 1.0], default: 0.3}", "0.3"
)


def test_failing_trials_are_marked_with_their_reason_and_the_search_goes_on(cohort, tmp_path):
    kinds = "loss.kind={choice: [base, 'troublemakers:Raises', 'troublemakers:Dies', 'troublemakers:BreaksCudaOnce']}"
    changes = [
        kinds,
        "lr={choice: [5e-3, 1e30]}",
        "search={sampler: grid, retries: 1, trials: 5, concurrency: 1, scheduler: none}",
    ]
    settings = [part for change in changes for part in ("--set", change)]
    write_namesakes(tmp_path)
    arguments = ("search", write_space(tmp_path, TROUBLE), "--data", cohort.path.parent, "--name", "s", *settings)
    found = run(*arguments, cwd=tmp_path, BROKE=str(tmp_path / "broke"))
    reasons = [trial["reason"] for trial in sorted(found["trials"], key=lambda trial: trial["id"])]
    assert (found["state"], found["best"]) == ("finished", 0)
    assert reasons[:4] == [
        None,
        "ZeroDivisionError: this loss is broken",
        "crashed 2 times; the last time: its worker process or node died",
        None,
    ]
    assert reasons[4].startswith("training diverged in epoch 1")
    folder = Folder(tmp_path / "ray_results" / "s")
    assert [trial.crashes for trial in folder.trials()] == [0, 0, 2, 1, 0]
    assert_stores_agree(folder, 5)


def test_two_workers_prune_and_free_their_resources(cohort, tmp_path):
    """A trial takes two cores; on a machine with only two, the next one can start only if they came back."""
    arguments = (
        "--workers",
        2,
        "--trials",
        3,
        "--set",
        "lr={choice: [5e-3, 1e-7, 4e-3]}",
        "--set",
        "search.sampler=grid",
    )
    write_namesakes(tmp_path)
    (tmp_path / "site").mkdir()  # with the collector off, nothing is freed by luck
    (tmp_path / "site/sitecustomize.py").write_text("import gc; gc.disable()")
    process = start(
        "search",
        write_space(tmp_path, TROUBLE),
        "--data",
        cohort.path.parent,
        "--name",
        "s",
        *arguments,
        "--set",
        "search.concurrency=1",
        cwd=tmp_path,
        PYTHONPATH=str(tmp_path / "site"),
    )
    folder = Folder(tmp_path / "ray_results" / "s")
    wait_until(lambda: process.poll() is not None or any(trial.id == 2 and trial.epochs for trial in folder.trials()))
    family = descendants(process)
    controllers = titled(family, "ray::TrainController")
    finish(process)
    assert len(controllers) <= 1
    assert [(trial.state, len(trial.epochs)) for trial in folder.trials()[:2]] == [("finished", 4), ("pruned", 1)]
    assert "TorchTrainer worker 1 of 2" in folder.log_file.read_text()
    assert_stores_agree(folder, 3)
    wait_until(lambda: not alive(family), 20)
