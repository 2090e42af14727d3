"""The Python functions as a notebook uses them."""

import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from fake_search import fake_search, fake_test
from in_process import run_in_process

import tuner
from emg.errors import InputError
from emg.importing import child_environment
from tuner.spaces.loading import load_space

CELL = """
from __future__ import annotations
from torch import nn
from emg import Network, Shape, Task, Term

FLOOR = 1e-3

def log_power(signal):
    return (signal.square().mean(2) + FLOOR).log()

class PowerNet(Network):
    def __init__(self, shape: Shape, *, mixtures: int = 4) -> None:
        super().__init__(shape, mixtures)
        self.mix = nn.Conv1d(shape.channels, mixtures, 1)

    def body(self, inputs):
        return log_power(self.mix(inputs))

class Halved(Term):
    def forward(self, batch):
        return batch.losses.mean() / 2
"""
ELSEWHERE = """
import sys
from pathlib import Path
from emg.data.store import open_dataset
from emg.training.trial import run_trial
from tuner.searching.plan import SearchPlan
from tuner.store.records import Folder
from tuner.trials.plan import Job
plan = SearchPlan(Folder(Path("results/s")))
*_, last = run_trial(plan.request_for(Job("trials", plan.trials[0])), open_dataset(sys.argv[1]))
print(last.outcome.summary(plan.settings.goal)["objective"])
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.chdir(tmp_path)
    exec(CELL, vars(main))
    return main


def test_a_dict_with_a_cells_classes_trains_the_same_in_another_process(notebook, cohort, monkeypatch):
    run_in_process(monkeypatch)
    space = {
        "model": notebook.PowerNet,
        "models": {"__main__:PowerNet": {"mixtures": {"choice": np.array([6, 8])}}},
        "epochs": 1,
        "epoch_windows": 512,
        "val_every": 10,
    }
    options = {"trials": 1, "overrides": {"loss.kind": notebook.Halved}, "results": "results", "progress": False}
    (trial,) = tuner.search(space, cohort.path.parent, "s", **options)["trials"]
    assert list(trial["params"].values()) == [6] and space["model"] is notebook.PowerNet
    command = [sys.executable, "-c", ELSEWHERE, cohort.path.parent]
    printed = subprocess.run(command, env=child_environment(), stdout=subprocess.PIPE, text=True, check=True).stdout
    assert float(printed) == pytest.approx(trial["objective"], abs=0.01)


def test_an_edited_cell_gets_a_file_of_its_own(notebook, cohort, tmp_path):
    def name():
        return load_space({"config": {"model": "__main__:PowerNet"}}, cohort, {}).written["model"]

    first = name()
    assert name() == first
    notebook.FLOOR = 1
    assert name() != first and len(list(tmp_path.glob("saved_PowerNet_*.py"))) == 2


def test_what_no_worker_could_use_is_refused_by_name(notebook, cohort):
    with pytest.raises(InputError, match=r"^the search space: config\.lrr: unknown key"):
        load_space({"lrr": 1}, cohort, {})
    with pytest.raises(InputError, match=r"^config\.model: is a function object"):
        load_space({"model": notebook.log_power}, cohort, {})
    notebook.FLOOR = threading.Lock()
    with pytest.raises(InputError, match="PowerNet cannot be sent to workers"):
        load_space({"model": notebook.PowerNet}, cohort, {})


def test_results_come_as_files_dicts_and_dataframes(tmp_path, monkeypatch):
    monkeypatch.setattr("tuner.tracking.sync.attach_report", lambda folder: None)
    test = fake_test(fake_search(tmp_path)).path.name
    for copy in ("1.html", "2.html"):  # the first call imports the package of the same name
        assert tuner.report("fake", tmp_path / copy, results=tmp_path) == {"path": str(tmp_path / copy)}
        assert "fake" in (tmp_path / copy).read_text()
    assert tuner.table("fake", format="latex", results=tmp_path)["text"].startswith(r"\begin{tabular}")

    trials, best = tuner.trials_dataframe("fake", results=tmp_path), tuner.status("fake", results=tmp_path)["trials"][0]
    assert len(trials) == 5 and trials.index[0] == best["id"]
    assert trials.iloc[0][["objective", "params.lr"]].tolist() == [best["objective"], best["params"]["lr"]]
    means = tuner.users_dataframe("fake", results=tmp_path).groupby("trial")["balanced_accuracy"].mean()
    assert means.to_dict() == pytest.approx(trials["mean"].dropna().to_dict())
    users, rows = tuner.users_dataframe(test, results=tmp_path), tuner.results(test, results=tmp_path)["rows"]
    assert len(users) == 12 and users["balanced_accuracy"].tolist() == [row["balanced_accuracy"] for row in rows]
