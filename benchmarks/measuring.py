"""What the benchmarks share: measurements, paired timing, and watching a command's processes."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from emg.data.store import DataSet
from emg.readers.preparing.prepare import prepare
from tuner.store.records import Folder, TrialRecord

ROOT = Path(__file__).parents[1]
RACE = ROOT / "benchmarks/race.yaml"
_scratch = tempfile.TemporaryDirectory(prefix="bench-")
SCRATCH = Path(_scratch.name)


@dataclass
class Measurement:
    """One line of the results: a value and, if it has one, its target."""

    name: str
    value: float
    target: float | None = None
    met: bool | None = None
    detail: str = ""


def at_least(name: str, value: float, target: float, detail: str = "") -> Measurement:
    return Measurement(name, float(value), target, bool(value >= target), detail)


def at_most(name: str, value: float, target: float, detail: str = "") -> Measurement:
    return Measurement(name, float(value), target, bool(value <= target), detail)


class Skipped(Exception):
    """The benchmark lacks what it needs; the message says what."""


def recordings(name: str) -> Path:
    folder = os.environ.get("EMG_TUNE_RECORDINGS")
    if not folder or not Path(folder, name).is_dir():
        raise Skipped(f"EMG_TUNE_RECORDINGS does not name a folder that holds {name}")
    return Path(folder, name).resolve()


@cache
def armband() -> DataSet:
    return prepare(recordings("myo-armband"), SCRATCH / "myo-armband")


@cache
def cohort(name: str) -> DataSet:
    return prepare(recordings(name), SCRATCH / name, skip_damaged=True)


def in_turns(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Each job's seconds in each round, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - began)
    return {name: values[1:] for name, values in seconds.items()}


def median_ratio(above: Sequence[float], below: Sequence[float]) -> float:
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


@dataclass
class Watched:
    """What was observed of a command that ran to its end."""

    began: float
    seconds: float = 0
    output: Any = None
    memory: list[tuple[float, float, float]] = field(default_factory=list)
    """Time, the PSS of all processes, and the RSS of the command and its driver; in MB."""

    @property
    def peak_mb(self) -> float:
        return max(total for _, total, _ in self.memory)


def started(*arguments: object, module: str = "tuner", source: Path = ROOT, **streams: Any) -> subprocess.Popen:
    """The process of a command that prints JSON, started in the scratch folder with the code in `source`."""
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments), "--json"],
        cwd=SCRATCH,
        env=os.environ | {"PYTHONPATH": str(source), "EMG_TUNE_CACHE": str(SCRATCH / "cache")},
        **streams,
    )


def family_of(process: subprocess.Popen) -> list[psutil.Process]:
    return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]


def trials_of(name: str) -> list[TrialRecord]:
    return Folder(SCRATCH / "ray_results" / name).trials()


def watched(*arguments: object, module: str = "tuner", interval_s: float | None = None, source: Path = ROOT) -> Watched:
    """Run a command to its end, sampling its memory at `interval_s`."""
    found = Watched(time.time())
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = started(*arguments, module=module, source=source, stdout=out, stderr=err)
        while interval_s and process.poll() is None:
            with suppress(psutil.Error):
                family = family_of(process)
                own = sum(each.memory_info().rss for each in family[:2])
                found.memory.append((time.time(), sum(each.memory_full_info().pss for each in family) / 1e6, own / 1e6))
            time.sleep(interval_s)
        code, found.seconds = process.wait(), time.time() - found.began
        out.seek(0)
        err.seek(0)
        if code:
            raise RuntimeError(f"{arguments} failed: {err.read()[-2000:]}")
        found.output = json.loads(out.read().splitlines()[-1])
    return found


def settings(**values: object) -> list[str]:
    """The `--set` flags for `values`, in which `a__b` stands for `a.b`."""
    return [part for key, value in values.items() for part in ("--set", f"{key.replace('__', '.')}={value}")]
