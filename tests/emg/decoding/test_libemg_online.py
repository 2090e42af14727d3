"""LibEMG's online classifier, run as the manual shows, with a recording in place of a band."""

import subprocess
import sys

import numpy as np
import pytest
from running import environment
from small import last_report, quick

from emg.decoding.model import load_model

# LibEMG 2 has no mock streamer, so this writes to its shared memory as its devices' streamers do.
PROGRAM = """
import os, socket, time
from multiprocessing import Lock, set_start_method

import numpy as np
from oracle import import_libemg

import_libemg()
set_start_method("fork")  # as on Linux with the Pythons that LibEMG can be installed on
from libemg.data_handler import OnlineDataHandler
from libemg.emg_predictor import EMGClassifier, OnlineEMGClassifier
from libemg.shared_memory_manager import SharedMemoryManager

import tuner

name, memory = f"emg{os.getpid()}", SharedMemoryManager()
items = [[name, (200, 8), np.double, Lock()], [f"{name}_count", (1, 1), np.int32, Lock()]]
for item in items:
    memory.create_variable(*item)


def send(samples):
    memory.modify_variable(name, lambda held: np.vstack([samples[::-1], held])[: len(held)])
    memory.modify_variable(f"{name}_count", lambda count: count + len(samples))


model, signal = tuner.load_model("model.pt"), np.load("signal.npy")
length, stride = model.window_samples, model.stride_samples
listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
listener.bind(("127.0.0.1", 0))
listener.settimeout(120)
online = OnlineEMGClassifier(
    EMGClassifier(model.stream()), length, stride, OnlineDataHandler(items), None, port=listener.getsockname()[1]
)
try:
    send(signal[:1])
    online.run(block=False)
    while memory.get_variable(f"{name}_count").any():  # it clears the memory when it is ready
        time.sleep(0.05)
    decided = []
    # It waits for one sample more than a window.
    for packet in np.split(signal, range(length + 1, len(signal), stride)):
        send(packet)
        decided.append(int(listener.recv(100)))
    np.save("decided.npy", decided)
finally:
    online.stop_running()
    memory.cleanup()
"""


@pytest.mark.slow
def test_it_sends_the_streams_decisions(cohort, tmp_path):
    values = {"norm__kind": "running", "align__enabled": True, "adapt": 0.5, "smooth_ms": 100}
    config = quick(**values, memory__enabled=True, reject={"threshold": 0.6, "hold_ms": 50})
    (tmp_path / "model.pt").write_bytes(last_report(config, cohort).checkpoint)
    signal = cohort.signal[:1501]
    np.save(tmp_path / "signal.npy", signal)
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment(), check=True, timeout=300)
    expected = load_model(tmp_path / "model.pt").decide(signal[1:])
    assert expected.rejected.any() and len(set(expected.gestures)) > 2
    np.testing.assert_array_equal(np.load(tmp_path / "decided.npy"), expected.gestures)
