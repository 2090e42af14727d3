"""A trial, a stream, a search and a test, against the same in the git revision that `EMG_TUNE_BASELINE` names."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import yaml

from benchmarks.measuring import (
    ROOT,
    SCRATCH,
    Measurement,
    Skipped,
    Watched,
    armband,
    at_least,
    at_most,
    median_ratio,
    watched,
)
from benchmarks.other_labs import lab
from emg.config import Config
from emg.data.people import people_among
from emg.data.recording import Split
from emg.data.simulate import simulate
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.document import read_document
from tuner.spaces.space import Space

_SHARED = {"norm": {"kind": "running"}, "augment": {"rotation": 0.5, "gain": 0.3, "noise": 0.1}, "val_every": 10}
_TRIALS = {
    "mhcnn at batch 512": {"model": "mhcnn", "batch_size": 512, "epoch_windows": 10_240},
    "power_mlp at batch 128": {"model": "power_mlp", "batch_size": 128, "epoch_windows": 64_000},
}
_ROUNDS = 9
_CHEAP = ROOT / "benchmarks/cheap.yaml"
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
# Streams a signal through each model that it is sent, and answers with the mean CPU time of a step.
_STREAMER = """
import sys, time, numpy, emg
from emg.data.store import open_dataset

signal = numpy.array(open_dataset(sys.argv[1]).signal[:4000])
for line in sys.stdin:
    model = emg.load_model(line.strip())
    stream, steps = model.stream(), numpy.split(signal, len(signal) // model.stride_samples)
    began = time.process_time()
    for step in steps:
        stream.push(step)
    print((time.process_time() - began) / len(steps), flush=True)
"""
_WITH_MEMORY = {"memory": {"enabled": True}, "align": {"enabled": True}, "adapt": 0.3, "smooth_ms": 100}


def one_core() -> Iterator[Measurement]:
    sources, data = (ROOT, baseline_source()), simulate(SCRATCH / "small").path.parent
    with ExitStack() as stack:
        servers = [stack.enter_context(_server(_SERVER, source, data)) for source in sources]
        for name, values in _TRIALS.items():
            config = json.dumps(_SHARED | values | {"epochs": 1})
            _, *rounds = ([_seconds(server, config) for server in servers] for _ in range(1 + _ROUNDS))  # one warms up
            now, then = zip(*rounds, strict=True)
            detail = f"{statistics.median(now):.2f} against {statistics.median(then):.2f} s of CPU time"
            yield at_least(f"speed of a trial of {name}, × baseline", median_ratio(then, now), 1, detail)


def streamed_step() -> Iterator[Measurement]:
    """A new wearer's first 20 s, 10 ms at a time, while the memory still admits most probes."""
    data, model = simulate(SCRATCH / "streamed", users=6, reps=2), SCRATCH / "streamed.pt"
    with ExitStack() as stack:
        servers = [
            stack.enter_context(_server(_STREAMER, each, data.path.parent)) for each in (ROOT, baseline_source())
        ]
        for name in ("power_mlp", "power_lda", "mhcnn"):
            config = Config(**_SHARED, **_WITH_MEMORY, model=name, epochs=1, epoch_windows=2048, fit_windows=2048)
            *_, last = run_trial(TrialRequest(config.updated({"split.final": "refit"}), final=True), data)
            model.write_bytes(last.checkpoint)
            _, *rounds = ([_seconds(server, str(model)) for server in servers] for _ in range(4))  # one warms up
            now, then = zip(*rounds, strict=True)
            detail = f"{1000 * statistics.median(now):.2f} against {1000 * statistics.median(then):.2f} ms of CPU time"
            yield at_most(f"streamed step of {name} with the memory, × baseline", median_ratio(now, then), 0.5, detail)


def search_and_test() -> Iterator[Measurement]:
    """Whole commands on myo-armband, start-up included. Each revision tests the first trial's config."""
    first = Space.of(read_document(_CHEAP).tree["config"], ring=True).tree
    (SCRATCH / "first.yaml").write_text(yaml.safe_dump({"config": first}))
    data, searches, tests = _without_copies(), [], []
    for name, source in (("now", ROOT), ("then", baseline_source())):
        own = ("--data", data, "--results", SCRATCH / f"results-{name}")
        searches.append(watched("search", _CHEAP, *own, "--name", name, source=source))
        tests.append(watched("test", "first.yaml", *own, source=source))
    now, then = searches
    yield at_most("time of a search of 16 cheap trials, × baseline", now.seconds / then.seconds, 0.5, _both(searches))
    yield at_least("speed of their test, × baseline", tests[1].seconds / tests[0].seconds, 1.5, _both(tests))
    yield _change_in_scores(tests)
    ours, theirs = ({trial["id"]: trial["objective"] for trial in each.output["trials"]} for each in searches)
    yield at_most("largest change in a trial's objective", max(abs(ours[id] - theirs[id]) for id in ours), 0.001)


def auto_tested() -> Iterator[Measurement]:
    """The whole command `test` on myo-armband, for the baseline of `auto` as the revision exports it."""
    data, then = ("--data", _without_copies()), baseline_source()
    watched("search", "auto", *data, "--name", "auto", "--trials", 1, source=then)
    watched("export", "auto", "--out", "auto", source=then)
    for _ in range(2):  # the first round fills each revision's cache
        tests = [
            watched("test", "auto/1.yaml", *data, "--results", f"auto-{name}", source=source)
            for name, source in (("now", ROOT), ("then", then))
        ]
    yield at_least(
        "speed of a test of auto's baseline, × baseline", tests[1].seconds / tests[0].seconds, 1.5, _both(tests)
    )
    yield _change_in_scores(tests)


def _change_in_scores(tests: list[Watched]) -> Measurement:
    ours, theirs = (each.output["results"][0]["users"] for each in tests)
    gap = max(abs(accuracy - theirs[user]) for user, accuracy in ours.items())
    return at_most("largest change in a test user's score", gap, 0.001, f"of {len(ours)}")


def _without_copies() -> Path:
    """myo-armband without the users who repeat another's recordings, whom earlier revisions put into other folds."""
    data = armband()
    kept = {person[0] for person in people_among(data, data.split.test + data.split.train + data.split.val)}
    parts = (data.split.train, data.split.val, data.split.test)
    return lab("myo-armband", Split(*(tuple(user for user in part if user in kept) for part in parts)), "distinct")


def _both(runs: list[Watched]) -> str:
    return f"{runs[0].seconds:.0f} against {runs[1].seconds:.0f} s"


@cache
def baseline_source() -> Path:
    """The folder that holds the revision's packages and spaces."""
    revision = os.environ.get("EMG_TUNE_BASELINE")
    if not revision:
        raise Skipped("EMG_TUNE_BASELINE does not name a git revision to compare with")
    folder = SCRATCH / "baseline"
    folder.mkdir()
    archive = subprocess.run(
        ["git", "archive", revision, "emg", "tuner", "search_spaces"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        raise Skipped(f"git cannot read EMG_TUNE_BASELINE={revision}: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def _server(program: str, source: Path, data: Path) -> subprocess.Popen:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "EMG_TUNE_CACHE": str(SCRATCH / "cache")}
    command = [sys.executable, "-c", program, str(data)]  # `-c` imports from the current folder first
    return subprocess.Popen(
        command, cwd=source, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _seconds(server: subprocess.Popen, config: str) -> float:
    assert server.stdin and server.stdout
    print(config, file=server.stdin, flush=True)
    if not (answer := server.stdout.readline()):
        raise RuntimeError(f"The trial failed: {config}")
    return float(answer)
