"""Through the command: two workers against one, and `--dry-run` against the real time of each."""

import os
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import RACE, SCRATCH, Measurement, Skipped, at_least, at_most, settings, trials_of, watched
from emg.data.simulate import simulate

_EPOCH_WINDOWS = 50 * 512
_BUDGET = settings(batch_size=512, epochs=8, epoch_windows=_EPOCH_WINDOWS, patience="null", search__scheduler="none")


def workers() -> Iterator[Measurement]:
    """One trial of MHCNN per number of workers. An epoch's time includes its validation and its report."""
    if len(os.sched_getaffinity(0)) < 2:
        raise Skipped("there is only one core")
    data, rates = simulate(SCRATCH / "small").path.parent, []
    for count, words in ((1, "one worker"), (2, "two workers")):
        search = ("search", RACE, "--data", data, "--trials", 1, "--workers", count, *_BUDGET)
        estimate = watched(*search, "--dry-run").output["trial_seconds"]
        watched(*search, "--name", f"workers{count}")
        (trial,) = trials_of(f"workers{count}")
        rates.append(_EPOCH_WINDOWS / np.median(np.diff([epoch["time"] for epoch in trial.epochs])))
        detail = f"{estimate:.1f} against {trial.seconds:.1f} s"
        yield at_most(f"error of --dry-run with {words}, share", abs(estimate / trial.seconds - 1), 0.3, detail)
    one, two = rates
    yield at_least("training at batch 512, two workers × one", two / one, 1.6, f"{two:.0f} against {one:.0f} windows/s")
