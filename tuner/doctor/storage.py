"""Checks of the places where a search writes: folders, S3 and MLflow."""

import os
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from emg.errors import RunError
from emg.files import write_bytes
from tuner.doctor.findings import Check, cause_of
from tuner.spaces.settings import Settings
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Folder, Search
from tuner.tracking.store import configure_mlflow, open_client
from tuner.tracking.sync import explained

_LITTLE_ROOM_GB = 2


def driver_checks(results: Path, storage: str | None) -> list[Check]:
    """Check the places that only a search's driver writes to."""
    checks = [folder_check("results", results, "Choose another results folder.")]
    if storage and "://" in storage:
        checks.append(_bucket_check(storage))
    elif storage:
        checks.append(folder_check("storage", Path(storage), "Choose another --storage.", needs_locks=False))
    return [*checks, _mlflow_check(results)]


def folder_check(name: str, folder: Path, remedy: str, needs_locks: bool = True) -> Check:
    """Check that `folder` can be written to, or made if it is missing, and that it has room."""
    folder = folder.absolute()
    try:
        with _scratch_near(folder) as scratch:
            write_bytes(Path(scratch, "probe"), bytes(4096))
            if needs_locks:
                _try_lock(Path(scratch, "lock"))
            free_gb = shutil.disk_usage(scratch).free / 1e9
    except (OSError, NotImplementedError, RunError) as error:
        cause = getattr(error, "strerror", None) or cause_of(error)
        return Check(name=name, status="failed", detail=f"{folder}: cannot be used ({cause}). {remedy}")
    if free_gb < _LITTLE_ROOM_GB:
        return Check(name=name, status="warning", detail=f"{folder}: only {free_gb:.1f} GB are free. {remedy}")
    return Check(name=name, status="ok", detail=f"{folder}, {free_gb:.0f} GB free")


def _scratch_near(folder: Path) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder in `folder` or in its nearest existing parent, so that a check leaves nothing behind."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return tempfile.TemporaryDirectory(prefix=".emg-tune-doctor-", dir=existing, ignore_cleanup_errors=True)


def _try_lock(path: Path) -> None:
    """Some network file systems are mounted without locks."""
    with FileLock(path, timeout=10):
        try:
            FileLock(path).acquire(timeout=0).lock.release()
        except Timeout:
            return
    raise RunError("its file system does not lock files")


def _bucket_check(uri: str) -> Check:
    header = Search.model_construct(name="doctor", settings=Settings(storage=uri))
    try:
        Checkpoints(Folder(Path("doctor")), header).check()
    except Exception as error:
        return Check(name="storage", status="failed", detail=cause_of(error))
    return Check(name="storage", status="ok", detail=f"{uri} can be written to")


def _mlflow_check(results: Path) -> Check:
    """Query the user's MLflow store. Without one, make a database on the results' file system, as a search would."""
    uri = os.environ.get("MLFLOW_TRACKING_URI")
    place = "the store at MLFLOW_TRACKING_URI" if uri else "a SQLite store in the results folder"
    try:
        if uri:
            configure_mlflow()
            from mlflow import MlflowClient

            MlflowClient(uri).search_experiments(max_results=1)  # `open_client` may update a database's paths
        else:
            with _scratch_near(results.absolute()) as scratch:
                open_client(Path(scratch)).create_experiment("doctor", str(Path(scratch, "artifacts")))
    except Exception as error:
        return Check(name="MLflow", status="failed", detail=f"{place} cannot be used. {explained(error)}")
    return Check(name="MLflow", status="ok", detail=f"{place} {'answers' if uri else 'works'}")
