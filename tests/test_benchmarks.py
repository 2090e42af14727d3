"""The benchmarks are too slow to run here, but they must keep up with the names in the source."""

import subprocess
import sys

from running import ROOT, environment


def test_they_can_be_imported():
    command = [sys.executable, "-c", "import benchmarks.run, benchmarks.stock, benchmarks.optuna_loop"]
    command[-1] += ", benchmarks.replay.__main__"
    done = subprocess.run(command, cwd=ROOT, env=environment(PYTHONPATH=str(ROOT)), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
