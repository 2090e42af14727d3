"""The EPN-612 study from zip to report, on 612 simulated users, with training cut short."""

import shutil
import time
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measuring import SCRATCH, Measurement, settings, watched
from benchmarks.scale import CLASSES, real_plan
from emg.data.recording import Span, Split
from emg.data.simulate import simulate_plan
from tuner.spaces.document import read_document
from tuner.spaces.loading import find_space

_USERS_PER_FOLDER, _RECORDINGS_PER_HALF = 306, 150
_TRIALS = 8
_CUT_SHORT = {"epochs": 2, "epoch_windows": 25_600, "val_every": 40}  # confirmations and tests score every window
_TEXT_OF_BYTE = np.array([b"%d," % value for value in np.arange(256).astype(np.int8)])  # padded with zero bytes


def epn612(users: Sequence[int] = range(1, 613)) -> Iterator[Measurement]:
    """Each step's time and peak memory. `users` are numbered as in the data set."""
    began, archive = time.time(), SCRATCH / "EMG-EPN612 Dataset.zip"
    write_archive(archive, users)
    yield Measurement("writing the zip, s", time.time() - began, detail=f"{archive.stat().st_size / 1e9:.1f} GB")

    reference = read_document(find_space("reference"))
    for key, value in _CUT_SHORT.items():
        reference.set(f"config.{key}", value, "the benchmark")
    (SCRATCH / "reference.yaml").write_text(yaml.safe_dump(reference.tree))
    short = settings(**_CUT_SHORT, search__confirm="{top: 1, seeds: 1}")
    data, on_cpu = ("--data", "epn612"), ("--workers", 1, "--gpus", 0)
    steps = {
        "data prepare": ("data", "prepare", archive, "--out", "epn612"),
        "test reference": ("test", "reference.yaml", *data, "--cpus", 2),
        "search epn612": ("search", "epn612", *data, "--name", "epn", "--trials", _TRIALS, *on_cpu, *short),
        "export": ("export", "epn", "--out", "best"),
        "test of the best and the baseline": ("test", "best", *data),
        "report": ("report", "epn"),
    }
    for name, arguments in steps.items():
        run = watched(*arguments, interval_s=0.5)
        yield Measurement(f"{name}, s", run.seconds, detail=f"peak {run.peak_mb / 1000:.2f} GB (PSS)")


def write_archive(path: Path, users: Sequence[int]) -> None:
    """Write simulated signal, with the real labels and lengths, in the published layout but without motion sensors."""
    classes = [*CLASSES, "pinch"]
    whole_plan = real_plan(classes)
    plan = [whole_plan[user - 1] for user in users]
    everyone = Split(tuple(str(number) for number in range(1, len(plan) + 1)), (), ())
    data = simulate_plan(SCRATCH / "signal", plan, classes, everyone, channels=8, turned=0.1, seed=0)
    signals = (data.samples(index) for index in range(len(data.recordings)))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for user, spans in zip(users, plan, strict=True):
            is_testing, index = divmod(user - 1, _USERS_PER_FOLDER)
            name = f"{'testing' if is_testing else 'training'}JSON/user{index + 1}/user{index + 1}.json"
            archive.writestr(f"EMG-EPN612 Dataset/{name}", _user_file(spans, [next(signals) for _ in spans]))
    shutil.rmtree(data.path.parent)


def _user_file(spans: list[Span], signals: list[np.ndarray]) -> bytes:
    """One user's JSON. Where the second half has no labels, it repeats the signal of the first."""
    unlabelled = [_emg(signal) for signal in signals]
    labelled = [emg + _labels(span) for emg, span in zip(unlabelled, spans, strict=True)]
    halves = (labelled[:_RECORDINGS_PER_HALF], labelled[_RECORDINGS_PER_HALF:] or unlabelled)
    training, testing = (b",".join(b'"idx_%d":{%s}' % entry for entry in enumerate(half, 1)) for half in halves)
    general = b'"generalInfo":{"samplingFrequencyInHertz":200}'
    return b'{%s,"trainingSamples":{%s},"testingSamples":{%s}}' % (general, training, testing)


def _emg(signal: np.ndarray) -> bytes:
    channels = (b'"ch%d":%s' % (number, _json_list(values)) for number, values in enumerate(signal.T, 1))
    return b'"emg":{%s}' % b",".join(channels)


def _labels(span: Span) -> bytes:
    name = b',"gestureName":"%s"' % span.gesture.encode()
    if span.active is None:
        return name
    start, stop = span.active
    mask = np.zeros(span.stop, np.int8)
    mask[start:stop] = 1
    return name + b',"groundTruth":%s,"groundTruthIndex":[%d,%d]' % (_json_list(mask), start + 1, stop)


def _json_list(values: np.ndarray) -> bytes:
    """The text of int8 `values`, looked up in a table because `json` would take minutes over the whole data set."""
    return b"[%s]" % _TEXT_OF_BYTE[values.view(np.uint8)].tobytes().translate(None, b"\0")[:-1]
