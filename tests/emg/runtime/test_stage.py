"""The running half stands alone, and a stream knows nothing of its stages' kinds."""

import subprocess
import sys
import venv
from dataclasses import dataclass
from importlib.metadata import files
from pathlib import Path

import numpy as np
import pytest
from running import ROOT

from emg.errors import InputError
from emg.runtime.classification import Classifier, SoftVote
from emg.runtime.decision import Rejector
from emg.runtime.filtering import Windower
from emg.runtime.normalisation import FixedScaling
from emg.runtime.self_calibration import SelfTrainer
from emg.runtime.stage import Stage
from emg.runtime.stream import Stream
from emg.runtime.windows import Windowing

ALONE = """
import importlib, importlib.util, pkgutil, sys
import numpy as np
import emg.runtime
for module in pkgutil.iter_modules(emg.runtime.__path__):
    globals().update(vars(importlib.import_module(f"emg.runtime.{module.name}")))
assert not any(map(importlib.util.find_spec, ["torch", "pydantic", "sklearn", "h5py", "psutil"]))

def louder_channel(windows):
    return np.eye(2)[windows.std(1).argmax(1)]

windowing = Windowing(rate_hz=200, channels=2, length=40, stride=20)
stages = [Windower(windowing), RunningNorm(np.array([[0.0, 0], [1, 1]]), 1e4, 400), Classifier(louder_channel, 2)]
stream = Stream([*stages, Rejector(0, 0, None, 100)], windowing, None)
print(*stream.push(np.random.default_rng(0).normal(size=(100, 2)) * [1, 5]).gestures)
stream.save(sys.argv[1])
stream.restore(sys.argv[1])
"""


def test_it_runs_in_an_environment_of_numpy_and_scipy_alone(tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    packages = tmp_path / f"bare/lib/python3.{sys.version_info.minor}/site-packages"
    for library in ("numpy", "scipy"):
        for folder in {file.parts[0]: file.dist.locate_file(file.parts[0]) for file in files(library)}.values():
            if Path(folder).name.startswith(library):
                (packages / Path(folder).name).symlink_to(folder)
    (packages / "emg").symlink_to(ROOT / "emg")
    (tmp_path / ".wearer.npz.0123456789abcdef.partial").touch()  # as a killed writer leaves
    command = [tmp_path / "bare/bin/python", "-I", "-c", ALONE, tmp_path / "wearer.npz"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "1 1 1 1\n")


@dataclass(eq=False)
class Recurrent(Stage):
    """Carries a hidden state through a network, and emits the number of each window at which its answer changes."""

    name, learnt = "recurrent", ("hidden", "answer")

    network: object

    def reset(self):
        self.hidden, self.answer = np.zeros(2), 0

    def process(self, chunk):
        chunk.probabilities = np.zeros((len(chunk.shift), 2))
        for row, window in enumerate(chunk.inputs()):
            self.hidden = self.network(window, self.hidden)
            chunk.probabilities[row] = self.hidden / self.hidden.sum()
            if self.answer != self.hidden.argmax():
                self.answer = int(self.hidden.argmax())
                chunk.events.append(int(chunk.windows.numbers[row]))


def stream_of(*keeps):
    windowing, scaling = Windowing(200, 2, 10, 10), np.array([[0, 0], [1, 1]])
    networks = [lambda window, hidden, keep=keep: keep * hidden + window.mean(0) for keep in keeps]
    vote = SoftVote([[Windower(windowing), FixedScaling(scaling), Recurrent(network)] for network in networks])
    return Stream([vote, Rejector(0, 0, None, 50)], windowing, None)


@pytest.mark.parametrize("cuts", [[], [3, 3, 25, 61]])
def test_a_stage_carries_state_through_a_network_and_emits_events(cuts, tmp_path):
    signal, stream = np.repeat([[1.0, 0], [0, 1]], [30, 60], axis=0), stream_of(1, 0)
    found = [stream.push(chunk) for chunk in np.split(signal, cuts)]
    assert sorted(event for each in found for event in each.events) == [3, 6]
    assert np.concatenate([each.gestures for each in found]).tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 1]

    stream.save(tmp_path / "wearer.npz")
    restored = stream_of(1, 0)
    restored.restore(tmp_path / "wearer.npz")
    assert restored.push(signal[:10]).probabilities.tolist() == [[pytest.approx(0.7), pytest.approx(0.3)]]
    restored.reset()
    assert restored.push(signal[:10]).probabilities.tolist() == [[1, 0]]


def test_a_state_from_before_a_stage_was_added_opens_only_if_the_stage_allows(tmp_path, monkeypatch):
    Stream([Rejector(0, 0, None, 50)], Windowing(200, 2, 10, 10), None).save(tmp_path / "wearer.npz")
    with pytest.raises(InputError, match=r"wearer\.npz: lacks the state of the model's recurrent stage"):
        stream_of(1).restore(tmp_path / "wearer.npz")
    monkeypatch.setattr(Recurrent, "may_be_unsaved", True)
    stream = stream_of(1)
    stream.push(np.tile([0.0, 1], (10, 1)))
    stream.restore(tmp_path / "wearer.npz")
    assert stream.push(np.tile([1.0, 0], (10, 1))).probabilities.tolist() == [[1, 0]]


def test_a_long_push_gives_what_short_ones_give():
    windowing, signal = Windowing(200, 2, 4, 1), np.random.default_rng(0).normal(size=(5000, 2))
    stages = [Windower(windowing), FixedScaling(np.array([[0, 0], [1, 1]]))]
    stages += [Classifier(lambda windows: np.abs(windows[:, 0]), 2), SelfTrainer(1, windowing, 2)]
    stream = Stream([*stages, Rejector(0, 0, None, 5)], windowing, None)
    whole = stream.push(signal).probabilities
    stream.reset()
    np.testing.assert_array_equal(np.vstack([stream.push(each).probabilities for each in np.split(signal, 5)]), whole)
