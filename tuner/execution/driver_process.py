"""The command's handle on its driver process."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from emg.errors import InputError
from emg.importing import child_environment
from tuner.execution.driver import MESSAGE_FILE
from tuner.store.records import Folder

# A socket's path may have 107 characters, of which Ray adds about 75 and our scratch folder's name 13.
_LONGEST_TEMP_FOLDER = 17


class DriverProcess:
    """A driver, which imports its libraries until it is given a folder. So it pays to start it early."""

    def __init__(self, scratch: Path, private_ray: bool) -> None:
        self._scratch, self._early_log = scratch, scratch / "early.log"
        self._folder: Folder | None = None
        command = [sys.executable, "-m", "tuner.execution.driver", str(scratch)]
        command.append("private" if private_ray else "cluster")
        with self._early_log.open("wb") as log:
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=child_environment(),
                start_new_session=True,
            )

    def assign(self, folder: Folder, began: float) -> None:
        """Have it run the folder's work, whose time counts from `began`."""
        assert self._process.stdin
        self._folder = folder
        with suppress(BrokenPipeError):  # it has died, as its exit code will tell
            self._process.stdin.write(json.dumps({"folder": str(folder.path), "began": began}).encode() + b"\n")

    def ends_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None

    def close(self) -> int:
        """End it, leave none of its processes behind, and return its exit code. Closing it again does no more."""
        assert self._process.stdin
        if not self._process.stdin.closed:
            self._process.stdin.close()  # upon which it leaves
            if self._folder:  # without one it has started nothing
                self.ends_within(10)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # the group that was made for it
            self._keep_early_output()
        return self._process.wait()

    def message(self) -> str | None:
        """Why it gave up, if it could say."""
        file = self._scratch / MESSAGE_FILE
        return file.read_text("utf-8") if file.exists() else None

    def _keep_early_output(self) -> None:
        """Add to the folder's log what the driver printed before it knew the folder, such as why it could not start."""
        if self._folder:
            with suppress(OSError), self._folder.log_file.open("ab") as log:
                log.write(self._early_log.read_bytes())


def check_can_drive() -> None:
    """Refuse Windows. A driver needs process groups to clean up, and a private `HOME` to keep Ray on loopback."""
    if sys.platform == "win32":
        raise InputError(
            "A search or test cannot run on Windows itself. Run emg-tune in WSL, or launch it on a cluster with "
            "--address http://HEAD:8265."
        )


@contextmanager
def started_driver(private_ray: bool) -> Iterator[DriverProcess]:
    """A new driver, with a temporary folder whose path is short enough for Ray's sockets."""
    check_can_drive()
    usual = tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="emg-", dir=usual if len(usual) <= _LONGEST_TEMP_FOLDER else "/tmp"))
    try:
        with closing(DriverProcess(scratch, private_ray)) as driver:
            yield driver
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
