"""Through the command: what a TorchTrainer with two workers costs per trial, and how fast it trains."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np
import psutil

from benchmarks.measuring import (
    RACE,
    SCRATCH,
    Measurement,
    Skipped,
    at_least,
    at_most,
    family_of,
    settings,
    started,
    trials_of,
    watched,
)
from benchmarks.service import ONE_STEP
from emg.data.simulate import simulate
from emg.training.distributed import DistributedContext

_EPOCH_WINDOWS = 50 * 512
_BUDGET = settings(batch_size=512, epochs=6, epoch_windows=_EPOCH_WINDOWS, patience="null")
_DEFAULTS = settings(lr=2e-3, loss__kind="base", augment={"rotation": 0.5, "gain": 0.2})
_GRID = settings(search__sampler="grid", search__scheduler="none")


def _need_two_cores() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        raise Skipped("there is only one core")


def further_trials() -> Iterator[Measurement]:
    """The whole time of trials of a single step, once the workers have started."""
    _need_two_cores()
    search = ("search", RACE, "--data", simulate(SCRATCH / "small").path.parent, "--name", "further", "--workers", 2)
    run = watched(*search, "--trials", 40, *ONE_STEP, interval_s=2)
    ends = sorted(trial.ended or 0 for trial in trials_of("further"))
    early, late = (next(total for time, total, _ in reversed(run.memory) if time < ends[n]) for n in (19, 39))
    yield Measurement("from the command to the end of the first such trial, s", ends[0] - run.began)
    yield at_most("a further one-step trial with two workers, s", np.mean(np.diff(ends)), 1.5, "mean of 39")
    yield at_most("all memory, trial 40 against trial 20", late / early, 1.05, f"{early:.0f} to {late:.0f} MB")


def pruned_trials() -> Iterator[Measurement]:
    """Train's controllers during 20 trials, most of them pruned, while two other processes keep the cores busy."""
    _need_two_cores()
    search = ("search", RACE, "--data", simulate(SCRATCH / "small").path.parent, "--name", "pruned", "--workers", 2)
    short = settings(epochs=4, epoch_windows=512, search__reduction=10, search__concurrency=1)
    controllers = set()
    with ExitStack() as stack:
        for _ in range(2):
            stack.callback(subprocess.Popen([sys.executable, "-c", "while True: pass"]).kill)
        process = started(*search, "--trials", 20, *short, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                controllers |= {each for each in family_of(process) if "TrainController" in " ".join(each.cmdline())}
            time.sleep(1)
    if process.returncode or not controllers:
        raise RuntimeError(f"The search failed, or its controller was not seen. Its exit code is {process.returncode}.")
    pruned = sum(trial.state == "pruned" for trial in trials_of("pruned"))
    yield at_most("controllers ever seen in 20 trials", len(controllers), 1, f"{pruned} trials were pruned")
    yield at_most("controllers left afterwards", sum(each.is_running() for each in controllers), 0)


def _mhcnn_search() -> tuple[object, ...]:
    _need_two_cores()
    return "search", RACE, "--data", simulate(SCRATCH / "small").path.parent, *_BUDGET, *_DEFAULTS, *_GRID


def dry_run() -> Iterator[Measurement]:
    for count, words in ((1, "one worker"), (2, "two workers")):
        arguments = (*_mhcnn_search(), "--workers", count, "--trials", 1)
        estimate = watched(*arguments, "--dry-run").output["trial_seconds"]
        watched(*arguments, "--name", f"estimated{count}")
        seconds = trials_of(f"estimated{count}")[0].seconds
        detail = f"{estimate:.1f} against {seconds:.1f} s"
        yield at_most(f"error of --dry-run with {words}, share", abs(estimate / seconds - 1), 0.3, detail)


def workers() -> Iterator[Measurement]:
    """MHCNN with one worker, with two, and as two trials at once. An epoch includes its validation and its report."""
    precisions = ["bfloat16", "float32"] if DistributedContext().uses_bfloat16("auto") else ["float32"]
    search = (*_mhcnn_search(), *settings(epochs=4))
    each_precision = settings(precision={"choice": precisions}, search__concurrency=1)
    for count in (1, 2):
        watched(*search, "--workers", count, *each_precision, "--name", f"workers{count}")
    twice = settings(precision={"choice": precisions}, weight_decay={"choice": [0.01, 0.02]}, search__concurrency=2)
    watched(*search, *twice, "--name", "independent")
    for precision in precisions:
        one, two, each = (_windows_per_s(name, precision) for name in ("workers1", "workers2", "independent"))
        detail = f"{two:.0f} against {one:.0f} windows/s"
        yield at_least(f"two workers × one, {precision}", two / one, 1.6, detail)
        detail = f"{two:.0f} against {2 * each:.0f} windows/s"
        yield at_least(f"two workers × two trials at once, {precision}", two / (2 * each), 0.9, detail)


def _windows_per_s(search: str, precision: str) -> float:
    """The speed of one of the search's trials in that precision, from the median epoch."""
    trials = [trial for trial in trials_of(search) if trial.params["precision"] == precision]
    return _EPOCH_WINDOWS / float(np.median([np.diff([epoch["time"] for epoch in trial.epochs]) for trial in trials]))
