"""Runs a folder's work in a driver process, and meanwhile keeps MLflow and the caller informed."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import Timeout

from emg.errors import InputError, RunError
from emg.importing import child_environment
from tuner.execution.driver import BAD_INPUT
from tuner.execution.driver_process import DriverProcess, started_driver
from tuner.execution.options import Launch
from tuner.store.records import Folder
from tuner.tracking.sync import MlflowSync, mark_pending

_MLFLOW_WAITS_S = 12  # from the command; loading MLflow takes seconds of a core that the workers need for their start


@contextmanager
def claimed(folder: Folder) -> Iterator[None]:
    """Hold the folder's lock, so that no other process runs its work."""
    try:
        lock = folder.lock().acquire(timeout=2)
    except Timeout:
        name = folder.path.name
        raise InputError(f"'{name}' is running already. See `emg-tune status {name}`, or stop it first.") from None
    with lock:
        yield


def run_attached(folder: Folder, launch: Launch) -> None:
    """Run a claimed folder's work and wait for it. Raises unless it finished or `stop` ended it."""
    folder.stop_file.unlink(missing_ok=True)
    mark_pending(folder)
    with ExitStack() as stack:
        driver = launch.driver or stack.enter_context(started_driver(folder.header().address is None))
        driver.assign(folder, launch.began)
        interrupted = _watch(driver, folder, launch, until=launch.began + _MLFLOW_WAITS_S)
        if interrupted:
            driver.close()
        stack.enter_context(MlflowSync(folder))
        try:
            interrupted = interrupted or _watch(driver, folder, launch)
        finally:
            code, message = driver.close(), driver.message()
        header = folder.header()
        if header.state == "running":
            header.state = "stopped"
            header.reason = message or (None if interrupted else "its driver died")
            with suppress(OSError):  # without the lock it reads as stopped anyway
                folder.save_header(header)
    resume = f" No finished trial is lost: `emg-tune resume {header.name}` goes on."
    if interrupted and header.state == "stopped":
        raise RunError(f"Interrupted.{resume}")
    if code == BAD_INPUT and message:
        raise InputError(message)
    if header.state == "failed":
        raise RunError(f"{header.reason}\nThe log is {folder.log_file}")
    if code:
        raise RunError(f"{folder.path}: stopped, as {header.reason}.{resume} The log is {folder.log_file}")


def run_detached(folder: Folder, address: str | None = None) -> None:
    """Leave work that nobody has claimed running in the background of this machine."""
    command = [sys.executable, "-m", "tuner", "resume", folder.path.name, "--results", str(folder.results), "--json"]
    command.append("--stored-space")  # the caller has dealt with any edit to the space
    command += ["--address", address] if address else []
    before = folder.header_file.stat().st_mtime_ns
    with folder.log_file.open("ab") as log:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            env=child_environment(),
            start_new_session=True,
        )
    while process.poll() is None and folder.header_file.stat().st_mtime_ns == before:
        time.sleep(0.1)
    if process.returncode:
        raise RunError(f"'{folder.path.name}' did not start. The log is {folder.log_file}")


def _watch(driver: DriverProcess, folder: Folder, launch: Launch, until: float = math.inf) -> bool:
    """Show progress until the driver ends or the time has come. Returns whether the user pressed Ctrl-C first."""
    try:
        while time.time() < until:
            if launch.watch:
                launch.watch(folder)
            if driver.ends_within(1):
                break
    except KeyboardInterrupt:
        return True  # the records allow the driver to end at any moment
    return False
