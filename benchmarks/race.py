"""emg-tune against two peers in the same space on myo-armband: Ray's stock recipe, and a plain Optuna loop."""

import math
import os
import statistics
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from benchmarks.measuring import RACE, Measurement, armband, at_least, trials_of, watched
from benchmarks.peer import DEFAULTS, Epoch, config_of
from emg.data.store import open_dataset
from emg.training.trial import TrialRequest, run_trial

SEEDS, MINUTES = 3, 5
_PEERS = {"the Optuna loop": "optuna_loop", "stock": "stock"}
_FRESH_SEEDS = 2  # trainings of each winner
_CORES, _EPOCHS = len(os.sched_getaffinity(0)), config_of(DEFAULTS).epochs
Params = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """The epochs that a racer completed within `seconds` of its command."""

    epochs: list[Epoch]
    began: float
    seconds: float

    @classmethod
    def within(cls, seconds: float, began: float, epochs: list[Epoch]) -> "Run":
        return cls([epoch for epoch in epochs if epoch["time"] - began <= seconds], began, seconds)

    def after(self, share: float) -> "Run":
        """The run as it stood after that share of its time."""
        return self.within(share * self.seconds, self.began, self.epochs)

    @property
    def finished(self) -> list[Params]:
        return [epoch["params"] for epoch in self.epochs if epoch["number"] == _EPOCHS]

    @property
    def trials(self) -> int:
        """How many trials were finished or pruned."""
        return len(self.finished) + sum(epoch["pruned"] for epoch in self.epochs)

    def winner(self) -> Params:
        """The finished trial with the best epoch. A racer that has finished none is left with the defaults."""
        finished = self.finished
        candidates = [epoch for epoch in self.epochs if epoch["params"] in finished]
        return max(candidates, key=lambda epoch: epoch["objective"])["params"] if candidates else DEFAULTS

    def pace(self, name: str) -> Measurement:
        detail = f"{self.trials} in {self.seconds:g} s, {len(self.finished)} unpruned; {len(self.epochs)} epochs"
        return Measurement(f"{name}, trials an hour", 3600 * self.trials / self.seconds, detail=detail)


def search(seeds: int = SEEDS, minutes: float = MINUTES) -> Iterator[Measurement]:
    data, seconds = armband().path.parent, 60 * minutes
    runs: dict[str, list[Run]] = defaultdict(list)
    scores: dict[str, list[float]] = defaultdict(list)
    for seed in range(seeds):
        ours, overheads = _emg_tune(data, seed, seconds)
        yield from overheads
        racers = {"emg-tune": ours} | {name: _peer(module, data, seed, seconds) for name, module in _PEERS.items()}
        for name, run in racers.items():
            runs[name].append(run)
            yield run.pace(f"seed {seed}, {name}")
        racers |= {"emg-tune after a fifth": ours.after(1 / 5), "emg-tune after a tenth": ours.after(1 / 10)}
        winners = {name: run.winner() for name, run in racers.items()} | {"the defaults": DEFAULTS}
        fresh_seeds = [1000 + _FRESH_SEEDS * seed + number for number in range(_FRESH_SEEDS)]
        for name, objectives in zip(winners, _trained_afresh(data, list(winners.values()), fresh_seeds), strict=True):
            scores[name].append(statistics.mean(objectives))
            detail = f"{', '.join(f'{each:.3f}' for each in objectives)}; {_described(winners[name])}"
            yield Measurement(f"seed {seed}, {name}, trained afresh", scores[name][-1], detail=detail)
    for peer in _PEERS:
        ours_done, theirs_done = (sum(len(run.epochs) for run in runs[name]) for name in ("emg-tune", peer))
        ratio = ours_done / theirs_done if theirs_done else 0  # too short a race shows nothing
        yield at_least(f"epochs an hour, × {peer}", ratio, 1.5, f"{ours_done} against {theirs_done}")
        yield _lead("emg-tune", peer, scores)
    yield _lead("emg-tune after a fifth", "stock", scores)
    yield _lead("emg-tune after a tenth", "stock", scores)


def _lead(ours: str, theirs: str, scores: dict[str, list[float]]) -> Measurement:
    leads = [100 * (own - other) for own, other in zip(scores[ours], scores[theirs], strict=True)]
    detail = f"standard error {statistics.stdev(leads) / math.sqrt(len(leads)):.1f}" if leads[1:] else "one seed"
    return at_least(f"winner of {ours} − of {theirs}, points", statistics.mean(leads), 0, detail)


def _peer(module: str, data: Path, seed: int, seconds: float) -> Run:
    run = watched(data, "--seed", seed, "--seconds", seconds, "--at-once", _CORES, module=f"benchmarks.{module}")
    return Run.within(seconds, run.began, run.output)


def _emg_tune(data: Path, seed: int, seconds: float) -> tuple[Run, list[Measurement]]:
    """The run, and the time that it spent between trials and after the last."""
    name = f"race-{seed}"
    run = watched("search", RACE, "--data", data, "--name", name, "--seed", seed, "--time", seconds)
    trials = trials_of(name)
    epochs = [
        Epoch(
            time=epoch["time"],
            params=trial.params,
            number=number,
            objective=epoch["objective"],
            pruned=trial.state == "pruned" and number == len(trial.epochs) < _EPOCHS,
        )
        for trial in trials
        for number, epoch in enumerate(trial.epochs, 1)
    ]
    leaving = run.began + run.seconds - max(trial.ended for trial in trials)
    overheads = [Measurement(f"seed {seed}, from the last trial to the exit, s", leaving)]
    ends = sorted(trial.ended for trial in trials)  # each frees a worker for the next trial
    if gaps := [trial.ended - freed - trial.seconds for freed, trial in zip(ends, trials[_CORES:], strict=False)]:
        overheads.append(Measurement(f"seed {seed}, a worker's idle time per trial, s", statistics.median(gaps)))
    return Run.within(seconds, run.began, epochs), overheads


def _trained_afresh(data: Path, winners: list[Params], seeds: list[int]) -> list[list[float]]:
    """Each winner's objective with each seed. All are trained by the same code, so only their values differ."""
    distinct = [params for index, params in enumerate(winners) if params not in winners[:index]]
    with ProcessPoolExecutor(_CORES, get_context("spawn")) as pool:
        jobs = [[pool.submit(_objective, data, params, seed) for seed in seeds] for params in distinct]
        return [[job.result() for job in jobs[distinct.index(params)]] for params in winners]


def _objective(data: Path, params: Params, seed: int) -> float:
    """The objective on every validation window at the end of training, so that no lucky epoch is picked."""
    torch.set_num_threads(1)
    threadpool_limits(1)
    config = config_of(params)
    config = config.updated({"epochs": 1, "epoch_windows": config.epochs * config.epoch_windows, "val_every": 1})
    return next(run_trial(TrialRequest(config, seed), open_dataset(data))).metrics["objective"]


def _described(params: Params) -> str:
    return " ".join(f"{key}={value if isinstance(value, str) else f'{value:.3g}'}" for key, value in params.items())
