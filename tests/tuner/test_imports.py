"""Each of these libraries would add a second or so to the start of every search."""

import subprocess
import sys

import pytest
from running import environment

TRIAL = """
import tuner.execution.ray.worker
from emg.data.store import open_dataset
from emg.training.trial import TrialRequest, run_trial
from small import quick
list(run_trial(TrialRequest(quick(norm__kind="running")), open_dataset(sys.argv[1])))
"""
DRIVER = """
import tuner.execution.driver, tuner.execution.ray.runner, tuner.execution.plans
from emg.config.catalogue import LOSSES, MODELS
from tuner.spaces.space import Space
loss = {name: {"weight": {"choice": [1]}} for name in LOSSES.paths}
Space.of({"model": {"choice": [*MODELS.paths]}, "features": {"choice": [{}]}, "loss": loss}, True).grid()
"""


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import tuner.cli", {"numpy", "torch", "ray", "mlflow"}),
        ("import tuner.api", {"torch", "ray", "mlflow", "scipy.ndimage"}),
        (DRIVER, {"torch", "sklearn", "mlflow"}),
        (TRIAL, {"sklearn", "scipy.signal", "torch._dynamo"}),
    ],
    ids=["help", "status", "driver", "trial"],
)
def test_slow_libraries_wait_until_they_are_needed(cohort, program, unwanted):
    command = [sys.executable, "-c", f"import sys\n{program}\nprint(*sys.modules)", cohort.path.parent]
    loaded = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True).stdout.split()
    assert not unwanted & set(loaded)
