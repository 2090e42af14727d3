"""A trial on one core, against the same trial in the git revision that `EMG_TUNE_BASELINE` names."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measuring import ROOT, SCRATCH, Measurement, Skipped, at_least, median_ratio
from emg.data.simulate import simulate

_SHARED = {"norm": {"kind": "running"}, "augment": {"rotation": 0.5, "gain": 0.3, "noise": 0.1}, "val_every": 10}
_TRIALS = {
    "mhcnn at batch 512": {"model": "mhcnn", "batch_size": 512, "epoch_windows": 10_240},
    "power_mlp at batch 128": {"model": "power_mlp", "batch_size": 128, "epoch_windows": 64_000},
}
_ROUNDS = 9
# Runs a trial for each config that it is sent, and answers with its CPU time. Any revision can run it.
_SERVER = """
import sys, time, torch
from emg.config import Config
from emg.data.store import open_dataset
from emg.training.trial import TrialRequest, run_trial
from tuner.execution.ray.worker import keep_freed_memory

keep_freed_memory()
torch.set_num_threads(1)
data = open_dataset(sys.argv[1])
for line in sys.stdin:
    began = time.process_time()
    list(run_trial(TrialRequest(Config.model_validate_json(line)), data))
    print(time.process_time() - began, flush=True)
"""


def one_core() -> Iterator[Measurement]:
    revision = os.environ.get("EMG_TUNE_BASELINE")
    if not revision:
        raise Skipped("EMG_TUNE_BASELINE does not name a git revision to compare with")
    sources, data = (ROOT, _checked_out(revision)), simulate(SCRATCH / "small").path.parent
    with ExitStack() as stack:
        servers = [stack.enter_context(_server(source, data)) for source in sources]
        for name, values in _TRIALS.items():
            config = json.dumps(_SHARED | values | {"epochs": 1})
            _, *rounds = ([_seconds(server, config) for server in servers] for _ in range(1 + _ROUNDS))  # one warms up
            now, then = zip(*rounds, strict=True)
            detail = f"{statistics.median(now):.2f} against {statistics.median(then):.2f} s of CPU time"
            yield at_least(f"speed of a trial of {name}, × baseline", median_ratio(then, now), 1, detail)


def _checked_out(revision: str) -> Path:
    folder = SCRATCH / "baseline"
    folder.mkdir()
    archive = subprocess.run(["git", "archive", revision, "emg", "tuner"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Skipped(f"git cannot read EMG_TUNE_BASELINE={revision}: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def _server(source: Path, data: Path) -> subprocess.Popen:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "EMG_TUNE_CACHE": str(SCRATCH / "cache")}
    command = [sys.executable, "-c", _SERVER, str(data)]  # `-c` imports from the current folder first
    return subprocess.Popen(
        command, cwd=source, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _seconds(server: subprocess.Popen, config: str) -> float:
    assert server.stdin and server.stdout
    print(config, file=server.stdin, flush=True)
    if not (answer := server.stdout.readline()):
        raise RuntimeError(f"The trial failed: {config}")
    return float(answer)
