import platform
import subprocess
import sys

import pytest
import torch
from running import environment

from emg import Shape
from emg.config.catalogue import MODELS
from emg.models.precision import mixed_precision

EVERY_NETWORK = """
import sys
from small import last_report, quick
from emg.config.catalogue import MODELS
from emg.data.store import open_dataset

small = {"lstm": {"width": 8}, "lstm_hcf": {"width": 8}, "mhcnn": {"filters": 8, "width": 8}}
values = {"features__set": "MAX", "window__stride_ms": 200, "epochs": 1, "epoch_windows": 64, "models": small}
for name in MODELS.paths:
    if hasattr(MODELS.load(name), "forward"):
        assert last_report(quick(model=name, precision="bfloat16", **values), open_dataset(sys.argv[1])).users
        print(name)
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an instruction set of x86")
def test_every_network_trains_and_validates_in_bfloat16_with_avx2_only(cohort):
    avx2 = environment(ONEDNN_MAX_CPU_ISA="AVX2", ATEN_CPU_CAPABILITY="avx2")
    command = [sys.executable, "-c", EVERY_NETWORK, cohort.path.parent]
    done = subprocess.run(command, env=avx2, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {"lstm", "lstm_hcf", "mhcnn"} <= set(done.stdout.split())


@pytest.mark.parametrize(
    ("device", "model", "enabled"), [("cuda", "lstm", False), ("cuda", "cnn", True), ("cpu", "lstm", True)]
)
def test_an_lstm_stays_out_of_autocast_on_cuda(device, model, enabled, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)  # or autocast would switch itself off
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda *args, **kwargs: True)
    with mixed_precision(device, True, MODELS.load(model)(Shape(8, 40, 5))):
        assert torch.is_autocast_enabled(device) == enabled
