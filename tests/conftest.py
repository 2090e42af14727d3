import logging
import os
from collections import Counter
from pathlib import Path

import pytest

from emg.data.simulate import simulate

os.environ.setdefault("OMP_NUM_THREADS", "1")  # as in a trial
os.environ.update(RAY_worker_niceness="0")  # at Ray's usual 15, its workers would starve beside another test
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)

LONGEST_FILES = (
    *("test_manual.py", "test_cluster.py", "test_faults.py", "test_install.py", "test_main_path.py"),
    *("test_slurm.py", "test_remote.py", "test_page.py"),
)


def pytest_itemcollected(item):
    """Whatever reads the real recordings or uses the main path's search is slow."""
    if "recordings" in item.fixturenames or item.path.name == "test_main_path.py":
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Workers take whole files. The longest go first, or one worker would be left alone with one at the end."""
    if hasattr(config, "workerinput"):
        sizes, ranks = Counter(item.path for item in items), {name: at for at, name in enumerate(LONGEST_FILES)}
        items.sort(key=lambda item: (ranks.get(item.path.name, len(ranks)), -sizes[item.path], item.path))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["EMG_TUNE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def undone_command():
    """A command that runs in this process sets PYTHONSAFEPATH, and logs to a stream that ends with its test."""
    yield
    logging.getLogger("emg-tune").handlers.clear()
    os.environ.pop("PYTHONSAFEPATH", None)


@pytest.fixture(scope="session")
def recordings():
    """The folder that holds the real cohorts, one folder each."""
    folder = os.environ.get("EMG_TUNE_RECORDINGS")
    if not folder:
        pytest.skip("EMG_TUNE_RECORDINGS does not name a folder of real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """A small simulated data set: 6 training, 3 validation and 3 test users."""
    return simulate(tmp_path_factory.mktemp("cohort"), users=12, reps=3, seconds=1.5, turned=0)
