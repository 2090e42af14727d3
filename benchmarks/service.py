"""Through the command: what a search costs beside its training."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.measuring import RACE, SCRATCH, Measurement, armband, at_most, in_turns, settings, trials_of, watched
from emg.data.simulate import simulate

ONE_STEP_TRAINING = settings(epochs=1, epoch_windows=128, val_every=100)
ONE_STEP = ONE_STEP_TRAINING + settings(search__scheduler="none", search__concurrency=1)


def _gaps(name: str) -> np.ndarray:
    return np.diff(sorted(trial.ended or 0 for trial in trials_of(name)))


def _median_seconds(*arguments: object, code: int = 0) -> float:
    def run() -> None:
        command = [sys.executable, "-m", "tuner", *map(str, arguments)]
        assert subprocess.run(command, cwd=SCRATCH, capture_output=True).returncode == code

    return statistics.median(in_turns({"run": run}, 3)["run"])


def start() -> Iterator[Measurement]:
    """The time to the first training step, bounded from above by the first report of trials of a single step."""
    data, seconds = armband().path.parent, []
    for name in ("start-0", "start-1", "start-2"):
        run = watched("search", RACE, "--data", data, "--name", name, "--trials", 8, *ONE_STEP_TRAINING)
        seconds.append(min(trial.epochs[0]["time"] for trial in trials_of(name)) - run.began)
    detail = "median of " + ", ".join(f"{each:.1f}" for each in seconds)
    yield at_most("from the command to the first training step, s", statistics.median(seconds), 8, detail)


def overhead() -> Iterator[Measurement]:
    """The overhead per trial, bounded from above by the whole time of trials that take a single step.

    The driver loads MLflow once the search is under way, so its growth is measured over the second half.
    """
    data = simulate(SCRATCH / "forty", users=40, gestures=7, seconds=5).path.parent
    run = watched("search", RACE, "--data", data, "--name", "many", "--trials", 400, *ONE_STEP, interval_s=2)
    gaps, ends = _gaps("many"), [trial.ended or 0 for trial in trials_of("many")]
    early, late = (next(own for time, _, own in reversed(run.memory) if time < ends[n]) for n in (200, 399))
    yield at_most("a one-step trial in a warm actor, s", np.mean(gaps), 0.5, "mean of 400")
    yield at_most("the same, last 50 against trials 10 to 60", np.mean(gaps[-50:]) / np.mean(gaps[10:60]), 1.25)
    yield at_most("driver memory, trial 400 against trial 200", late / early, 1.05, f"{early:.0f} to {late:.0f} MB")
    yield at_most("status of 400 trials, s", _median_seconds("status", "many"), 2)
    yield at_most("--help, s", _median_seconds("--help"), 0.5)
    bad = partial(_median_seconds, "search", RACE, "--data", data, code=2)
    yield at_most("refusing a bad loss option, s", bad(*settings(loss__cvar__alpha=2)), 3)
    yield at_most("refusing a window that the data cannot give, s", bad(*settings(window__length_ms=9000)), 3)


def trainer() -> Iterator[Measurement]:
    data = simulate(SCRATCH / "tiny", users=4, reps=1, seconds=1).path.parent
    epochs = watched(data, "--seconds", 600, "--trials", 3, *ONE_STEP_TRAINING, module="benchmarks.stock").output
    stock = np.median(np.diff([epoch["time"] for epoch in epochs]))
    watched(
        "search", RACE, "--data", data, "--name", "trainer", "--trials", 3, *ONE_STEP, *settings(search__trainer=True)
    )
    ours = np.median(_gaps("trainer"))
    yield at_most("a one-step TorchTrainer trial, × stock", ours / stock, 1, f"{ours:.1f} against {stock:.1f} s")
