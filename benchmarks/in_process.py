"""A search and a test in this process. The search's clock is the processor's, so other work does not shorten it."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch

from benchmarks.measuring import SCRATCH
from emg.config import Config, Objective
from emg.data.recording import Split
from emg.data.store import DataSet
from emg.evaluation.outcome import Outcome
from emg.training.allocator import keep_freed_memory
from emg.training.trial import TrialRequest, run_trial
from tuner.searching.leaderboard import ranked_trials
from tuner.searching.plan import SearchPlan
from tuner.spaces.loading import Loaded
from tuner.store.provenance import data_record
from tuner.store.records import Folder, Search, TrialRecord


def new_search(space: Loaded, data: DataSet) -> Folder:
    folder = Folder(Path(tempfile.mkdtemp(dir=SCRATCH), "search"))
    header = Search(name="search", data=data_record(data), settings=space.settings, source="", space=space.written)
    folder.save_header(header)
    return folder


class _OnOneCore(SearchPlan):
    def __init__(self, folder: Folder) -> None:
        self._began = time.process_time()
        super().__init__(folder)

    @property
    def seconds(self) -> float:
        return time.process_time() - self._began


class Found(NamedTuple):
    winner: TrialRecord
    trials: int
    seconds: float


def searched(space: Loaded, data: DataSet) -> Found:
    """What the search of `space` finds on one core."""
    keep_freed_memory()
    torch.set_num_threads(1)
    plan, seen = _OnOneCore(new_search(space, data)), data.without_test_users()
    while job := plan.next_job(1):
        before = plan.seconds
        for report in run_trial(plan.request_for(job), seen):
            if not plan.on_report(job, report, plan.seconds - before):
                break
            before = plan.seconds
    return Found(ranked_trials(plan.folder)[0].trial, sum(not each.ensemble_of for each in plan.trials), plan.seconds)


def tested(config: Config, data: DataSet) -> Outcome:
    """The outcome of `config` on the test part, trained as a test trains it. One window in `val_every` is scored."""
    development, test = data.split.train + data.split.val, data.split.test
    everyone_trains = replace(data, split=Split(development, test, ()))
    as_refitted = config.updated({"split.folds": 1, "split.turned_share": 0})
    *_, last = run_trial(TrialRequest(as_refitted, objective=Objective(scenarios="mean")), everyone_trains)
    return last.outcome
