"""At EPN-612's size: disk, memory, the first step, and reading its JSON."""

import csv
import resource
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from torch import Tensor

from benchmarks.measuring import SCRATCH, Measurement, at_least, at_most, recordings, settings, watched
from emg import Batch, Task, Term
from emg.data.recording import Span, Split
from emg.data.simulate import simulate_plan
from emg.readers.preparing.prepare import prepare

CLASSES = ["noGesture", "fist", "waveIn", "waveOut", "open"]


class Stopwatch(Term):
    """Cross-entropy that notes when it is first asked for."""

    def __init__(self, task: Task, *, file: str = "") -> None:
        super().__init__(task)
        self.file: Path | None = Path(file)

    def forward(self, batch: Batch) -> Tensor:
        if self.file and not self.file.exists():
            self.file.write_text(str(time.time()))
        self.file = None
        return batch.losses.mean()


def real_plan(classes: list[str]) -> list[list[Span]]:
    """The 306 training users' real lengths and bounds; the other 306 get the labelled half of them."""
    blocks: dict[str, list[list[Span]]] = defaultdict(lambda: [[], []])
    with (recordings("epn612") / "annotations.csv").open() as file:
        for row in csv.DictReader(file):
            if row["gestureName"] in classes:
                length = int(row["n_samples"] or 996)  # rest has no recorded length; this is the median
                active = (int(row["gt_start"]) - 1, min(length, int(row["gt_end"]))) if row["gt_start"] else None
                blocks[row["user"]][row["block"] == "testingSamples"].append(
                    Span(0, length, row["gestureName"], active=active)
                )
    return [first + second for first, second in blocks.values()] + [first for first, _ in blocks.values()]


def cohort() -> Iterator[Measurement]:
    ids = tuple(map(str, range(1, 613)))
    data = simulate_plan(
        SCRATCH / "epn", real_plan(CLASSES), CLASSES, Split(ids[:306], ids[306:332], ids[332:]), 8, 0.1, 0
    )
    yield at_most(
        "612 simulated users on disk, GB", data.path.stat().st_size / 1e9, 1.2, f"{len(data.signal):,} samples"
    )
    first_step_file, loss = SCRATCH / "first-step", "benchmarks.scale:Stopwatch"
    budget = settings(
        loss=f"{{kind: '{loss}', '{loss}': {{file: '{first_step_file}'}}}}",
        norm__kind="running",
        epochs=2,
        search__confirm__top=0,
    )
    run = watched("search", "mhcnn", "--data", data.path.parent, "--trials", 4, *budget, interval_s=1)
    yield at_most("a search on them, two trials at once, GB (PSS)", run.peak_mb / 1000, 4)
    yield at_most("its first training step, s", float(first_step_file.read_text()) - run.began, 30)


def reading() -> Iterator[Measurement]:
    """The time and memory of reading EPN-612's JSON, with one real user's file under many names."""
    original, prepares = recordings("epn612") / "trainingJSON/user10/user10.json", {}
    for users in (6, 60):
        for number in range(1, users + 1):
            path = SCRATCH / f"json{users}/trainingJSON/user{number}/user{number}.json"
            path.parent.mkdir(parents=True)
            path.write_bytes(original.read_bytes())
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        prepares[users] = watched("data", "prepare", f"json{users}", "--out", f"read{users}", interval_s=0.2)
        busy = (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / prepares[users].seconds
    few, many = prepares.values()
    yield at_most("prepare of 10× the users, × time", many.seconds / few.seconds, 11, f"{many.seconds:.0f} s for 60")
    yield at_most("prepare of 10× the users, × memory", many.peak_mb / few.peak_mb, 1.25, f"{many.peak_mb:.0f} MB")
    yield at_least("prepare, cores kept busy", busy, 1.6)


def small_files() -> Iterator[Measurement]:
    """The processor time that each of many small tables costs. They are too few bytes for workers to start."""
    rng, count = np.random.default_rng(0), 300
    for kind, spelling in {"whole numbers": "%d", "decimals": "%.6f"}.items():
        for number in range(count):
            path = SCRATCH / kind / f"{number // 10}/{number % 10}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(path, rng.normal(0, 20, (400, 8)), spelling, ",")
        began = time.process_time()
        prepare(SCRATCH / kind, SCRATCH / f"{kind} read", pattern="{user}/{label}.csv", rate=200)
        yield at_most(f"prepare, ms for 400 rows of 8 {kind}", 1000 * (time.process_time() - began) / count, 10)
