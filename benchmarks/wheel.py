"""The wheel of `auto`'s default ensemble on myo-armband, in an empty environment that `venv` and pip make."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, armband, at_most
from emg.config import Config
from emg.data.store import DataSet
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.packaging.checking import TOLERANCE
from emg.packaging.wheel import wheel_of
from emg.training.trial import TrialRequest, run_trial
from tuner.searching.ensemble import differences
from tuner.spaces.loading import load_space

_ARM = ("--platform", "manylinux_2_28_aarch64", "--platform", "manylinux2014_aarch64", "--only-binary", ":all:")
_PROGRAM = """
import time
began = time.process_time()
import emg_decoder
import numpy as np
model = emg_decoder.load()
model.stream().push(np.ones((model.window_samples, model.channels)))
print([time.process_time() - began, int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024])
models = model, model.calibrated(dict(np.load("shown.npz")))
np.save("found.npy", [each.decide(np.load("signal.npy")).probabilities for each in models])
"""


def wheel() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    data = armband().without_test_users()
    model, own = _default_ensemble(data), data.spans[data.span_users == data.positions(data.split.val[:1])[0]]
    signals = [data.samples(each["recording"]) for each in own]
    shown = {model.classes[each["gesture"]]: signal for each, signal in zip(own, signals, strict=True)}
    np.savez(SCRATCH / "shown.npz", **shown)
    np.save(SCRATCH / "signal.npy", signal := np.concatenate(signals))
    file, content = wheel_of(model, "emg_decoder", "")
    (SCRATCH / file).write_bytes(content)

    folder, python = SCRATCH / "venv", SCRATCH / "venv/bin/python"
    _run(sys.executable, "-m", "venv", folder)
    _run(python, "-m", "pip", "install", file)
    yield at_most("MB of the environment", _megabytes(folder), 300)
    seconds, peak = json.loads(_run(python, "-I", "-c", _PROGRAM))
    yield at_most("processor seconds to import, load and decide once", seconds, 1)
    yield at_most("MB of memory by then", peak / 1e6, 150)
    models = {"as trained": model, "calibrated": model.calibrated(shown)}
    for (name, original), found in zip(models.items(), np.load(SCRATCH / "found.npy"), strict=True):
        yield at_most(
            f"largest difference, {name}",
            (gap := abs(found - original.decide(signal).probabilities).max()),
            TOLERANCE,
            f"{gap:.1e}",
        )
    _run(python, "-m", "pip", "install", "--no-compile", "--target", SCRATCH / "arm", *_ARM, file)
    yield Measurement("MB of packages for 64-bit ARM, which are not run", _megabytes(SCRATCH / "arm"))
    _run(python, "-m", "pip", "install", "onnxruntime")
    yield at_most("MB of the environment with ONNX Runtime, which other networks need", _megabytes(folder), 300)


def _default_ensemble(data: DataSet) -> Model:
    """It is trained without the validation users."""
    loaded = load_space("auto", data, {"split.folds": 1})
    first = Config.model_validate(loaded.space.tree)
    others = [first.updated(each).model_dump() for each in loaded.settings.ensemble.default]
    config = first.updated({"ensemble": [differences(each, first.model_dump()) for each in others]})
    *_, last = run_trial(TrialRequest(config), data)
    return Model(unpacked(last.checkpoint))


def _run(*command: str | Path) -> str:
    return subprocess.run(command, cwd=SCRATCH, check=True, stdout=subprocess.PIPE, text=True).stdout


def _megabytes(folder: Path) -> float:
    return sum(each.lstat().st_size for each in folder.rglob("*")) / 1e6
