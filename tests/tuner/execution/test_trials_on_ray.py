"""Trials that fail, and trials under TorchTrainer."""

import os
import re
from collections import Counter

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
    wait_until,
    write_space,
)

from tuner.execution.ray.internals import SWITCH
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


def test_two_workers_serve_trial_after_trial_and_each_as_if_it_were_the_first(cohort, tmp_path):
    """The patience is never used up, so the last ten trials repeat the first ten."""
    space = TROUBLE.replace("  patience: null\n", "").replace("  model:", "  patience: {choice: [8, 9]}\n  model:")
    rates = [5e-3, 1e30, *(n * 1e-7 for n in range(1, 9))]
    changes = [f"lr={{choice: {rates}}}", "epoch_windows=640", "augment.noise=0.1"]
    changes.append("search={sampler: grid, trials: 20, concurrency: 1, reduction: 10}")
    settings = [part for change in changes for part in ("--set", change)]
    write_namesakes(tmp_path)
    (tmp_path / "site").mkdir()  # with the collector off, nothing is freed by luck
    (tmp_path / "site/sitecustomize.py").write_text("import gc; gc.disable()")
    arguments = ("search", write_space(tmp_path, space), "--data", cohort.path.parent, "--name", "s", "--workers", 2)
    process = start(*arguments, *settings, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site"))
    folder = Folder(tmp_path / "ray_results" / "s")
    wait_until(lambda: process.poll() is not None or len(folder.trials()) > 15)
    family = descendants(process)
    actors = Counter(re.findall(r"ray::(\w+)", " ".join(" ".join(each.cmdline()) for each in alive(family))))
    finish(process)

    ours = {"TrainerPool": 1, "TrainerHost": 1, "RelayActor": 1, "TrainController": 1, "RayTrainWorker": 2}
    assert {name: actors[name] for name in ours} == ours
    if os.environ.get(SWITCH) != "0":
        assert set(actors) - {"IDLE", "RuntimeEnvAgent"} == set(ours)
    served = re.findall(r"pid=(\d+)\) TorchTrainer worker \d of 2", folder.log_file.read_text())
    assert len(served) > 30 and len(set(served)) == 2

    trials = folder.trials()
    assert sum((trial.state, len(trial.epochs)) == ("pruned", 1) for trial in trials) > 10
    assert [trial.reason[:17] for trial in trials if trial.state == "failed"] == ["training diverged"] * 2
    first, again = (trial for trial in trials if trial.params["lr"] == 5e-3)
    assert again.id > first.id + 2 and len(first.epochs) == 4
    assert [epoch | {"time": 0} for epoch in again.epochs] == [epoch | {"time": 0} for epoch in first.epochs]
    assert_stores_agree(folder, 20)
    wait_until(lambda: not alive(family), 20)
