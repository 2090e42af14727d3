"""Sends the records to MLflow. A folder that MLflow has not received in full stays marked as pending."""

import logging
import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emg.errors import InputError, RunError
from emg.files import write_bytes
from tuner.store.records import Folder, final_tests, searches
from tuner.tracking.credentials import URI, without_secrets
from tuner.tracking.final_tests import FinalTestMirror, run_ids_of
from tuner.tracking.searches import SearchMirror
from tuner.tracking.store import experiments_of, is_deleted, open_client

_ROUND_S = 5
_log = logging.getLogger("emg-tune")


@dataclass(frozen=True)
class Attempt:
    """How one attempt to send a folder's records went."""

    problem: str | None = None
    """Why MLflow did not take them, as a whole sentence."""
    deleted: bool = False
    """Nothing was sent, because the user has deleted this search or test in MLflow."""


class MlflowSync:
    """Sends one folder's records. As a context manager it does so in the background, and once more at the end."""

    def __init__(self, folder: Folder) -> None:
        self._folder = Folder(folder.path)
        self._mirror: SearchMirror | FinalTestMirror | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send_until_stopped, daemon=True)

    def __enter__(self) -> None:
        mark_pending(self._folder)
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        warn_of(self.finish())

    def finish(self) -> Attempt:
        """Send for the last time. If that succeeds, the folder is no longer pending."""
        attempt = self._attempt()
        if attempt.problem is None:
            self._folder.unsynced_file.unlink(missing_ok=True)
        return attempt

    def _send_until_stopped(self) -> None:
        self._attempt()
        while not self._stop.wait(_ROUND_S):
            self._attempt()

    def _attempt(self) -> Attempt:
        try:
            attempt = self._send()
        except Exception as error:  # whatever MLflow or its database raises, the search must go on
            self._mirror = None
            attempt = Attempt(problem=explained(error))
        if attempt.problem != last_problem(self._folder):
            with suppress(OSError):  # the disk may be full
                write_bytes(self._folder.unsynced_file, (attempt.problem or "").encode(errors="replace"))
        return attempt

    def _send(self) -> Attempt:
        folder = self._folder
        if self._mirror is None:
            client = open_client(folder.results)
            if folder.is_test:
                if runs := _recorded_runs(client, folder):
                    return Attempt(deleted=all(is_deleted(run.info) for run in runs))
                self._mirror = FinalTestMirror(client, folder)
            else:
                experiments = experiments_of(client, folder.header().id)
                if experiments and is_deleted(experiments[0]):  # a later one holds only tests
                    return Attempt(deleted=True)
                self._mirror = SearchMirror(client, folder)
        self._mirror.sync()
        return Attempt()


def _recorded_runs(client: Any, folder: Folder) -> list[Any]:
    """A final test's runs, deleted or not, if this store has received all of them."""
    from mlflow.exceptions import MlflowException

    try:  # the ids are written once every run is complete
        return [client.get_run(run_id) for run_id in run_ids_of(folder).values()]
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return []
        raise


def explained(error: Exception) -> str:
    """The error's whole message as one sentence, without any password or token."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(without_secrets(text).split()).rstrip(".") + "."


def warn_of(attempt: Attempt) -> None:
    if attempt.problem:
        _log.warning("MLflow lacks some records. %s They wait on disk for `emg-tune sync`.", attempt.problem)
    elif attempt.deleted:
        _log.warning("The search was deleted in MLflow, so nothing was sent. Restore it, then run `emg-tune sync`.")


def mark_pending(folder: Folder) -> None:
    """Note on disk that the folder holds records which MLflow may lack."""
    folder.unsynced_file.touch()


def last_problem(folder: Folder) -> str | None:
    """Why the latest attempt to send the folder failed, if it did. The mark of a pending folder holds that."""
    try:
        return folder.unsynced_file.read_text("utf-8") or None
    except OSError:
        return None


def attach_report(folder: Folder) -> None:
    """Send a search's report to MLflow. While the search runs, its own `MlflowSync` does that."""
    mark_pending(folder)
    runs_on_cluster = folder.is_mirror and folder.state() == "running"
    if not folder.is_claimed() and not runs_on_cluster:
        warn_of(MlflowSync(folder).finish())


def send_unless_running(folder: Folder) -> Attempt | None:
    """Send a folder's records, unless its running work may be sending to the same store: both would create runs."""
    if folder.is_mirror and os.environ.get(URI) and folder.state() == "running":
        return None
    with suppress(TimeoutError), folder.lock().acquire(timeout=0.2):
        return MlflowSync(folder).finish()
    return None


def sync_pending(results: Path, everything: bool = False) -> dict[str, Attempt]:
    """Send each pending folder, or every folder, unless it is running. Returns the attempts by folder name."""
    attempts = {}
    for folder in searches(results) + final_tests(results):
        if (everything or folder.unsynced_file.exists()) and (attempt := send_unless_running(folder)):
            attempts[folder.path.name] = attempt
    return attempts


def sync_all(results: Path, problems_on_heads: Mapping[str, str] | None = None) -> tuple[list[str], str]:
    """Send MLflow whatever it lacks of every search and test that is not running.

    `problems_on_heads` are the failures of clusters' heads, by folder name, which are reported with this machine's.
    Returns the names of the folders that were sent, and what to tell the user.
    """
    attempts = sync_pending(results, everything=True)
    failed = {name: attempt.problem for name, attempt in attempts.items() if attempt.problem}
    failed |= {name: problem for name, problem in (problems_on_heads or {}).items() if name not in failed}
    if failed:
        first_problem = next(iter(failed.values()))
        raise RunError(
            f"{', '.join(failed)}: MLflow did not take the records. {first_problem} "
            "They stay on disk; run `emg-tune sync` again once that is mended."
        )
    synced = [name for name, attempt in attempts.items() if not attempt.deleted]
    message = f"MLflow is up to date with {len(synced)} folder(s)."
    if deleted := [name for name, attempt in attempts.items() if attempt.deleted]:
        message += f"\nLeft out, as deleted in MLflow: {', '.join(deleted)}. `mlflow experiments restore` undoes that."
    names = (folder.path.name for folder in searches(results) + final_tests(results))
    if running := [name for name in names if name not in attempts]:
        message += f"\nLeft out, as still running: {', '.join(running)}."
    return synced, message
