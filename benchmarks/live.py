"""The time from a UDP packet's departure to the arrival of its decision, through the real `live` command."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, at_most
from emg.config import Config
from emg.data.simulate import simulate
from emg.decoding.model import load_model
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

_DECISIONS, _WARM_UP = 1500, 100
_BRIEF = {"epoch_windows": 512, "val_every": 50, "split.folds": 1}


def live() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    data = simulate(SCRATCH / "live", users=8, gestures=7, reps=2)
    for space in ("auto", "control"):
        config = Config.model_validate(load_space(space, data, {}).space.tree).updated(_BRIEF)
        *_, last = run_trial(TrialRequest(config), data)
        (SCRATCH / "live.pt").write_bytes(last.checkpoint)
        ms = _round_trips_ms(np.array(data.signal, "<f4"))
        detail = f"median {np.median(ms):.2f}, longest {max(ms):.2f}"
        yield at_most(f"live with {space}'s baseline, 99th percentile, ms", np.percentile(ms, 99), 5, detail)


def _round_trips_ms(signal: np.ndarray) -> list[float]:
    """Each packet completes one window, and they are sent at the signal's own pace."""
    model, found = load_model(SCRATCH / "live.pt"), []
    length, stride = model.window_samples, model.stride_samples
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            own.bind(("127.0.0.1", 0))
            free.bind(("127.0.0.1", 0))
            address = free.getsockname()
        own.settimeout(10)
        flags = f"--from udp:{address[1]} --packets float32 --to udp:{own.getsockname()[1]} --send decisions"
        command = [sys.executable, "-m", "tuner", "live", SCRATCH / "live.pt", *flags.split()]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                if not (said := process.stderr.readline()).startswith("Listening"):
                    raise RuntimeError(said)
                ends, due = length + stride * np.arange(_WARM_UP + _DECISIONS), time.perf_counter()
                for packet in np.split(signal, ends)[:-1]:
                    due += stride / model.rate_hz
                    time.sleep(max(0, due - time.perf_counter()))
                    began = time.perf_counter()
                    own.sendto(packet.tobytes(), address)
                    own.recv(4096)
                    found.append(1000 * (time.perf_counter() - began))
            finally:
                process.terminate()
                process.communicate()
    return found[_WARM_UP:]
