"""What every process that trains does: get the data set, then run the trial."""

import re
from collections.abc import Generator
from pathlib import Path

import ray
import torch
from filelock import FileLock

from emg.data.store import FILE_NAME, DataSet, open_dataset
from emg.errors import InputError, RunError
from emg.files import cache_folder, replacing
from emg.training.allocator import keep_freed_memory
from emg.training.distributed import DistributedContext
from emg.training.messages import Report
from emg.training.trial import run_trial
from tuner.execution.ray.assignment import Assignment, Failure
from tuner.execution.ray.runtime import restore_home

_opened: dict[tuple[str, bool], DataSet] = {}
_CUDA_ERROR = re.compile(r"\b(CUDA( driver)?|cuDNN|cuFFT|cusolver) error|\bCU(BLAS|DNN)_STATUS_")


def reports_of(assignment: Assignment, context: DistributedContext) -> Generator[Report | Failure, None, None]:
    """Run the trial in this process and yield its reports. An error ends them with a `Failure` that says why."""
    restore_home()
    keep_freed_memory()
    torch.set_num_threads(assignment.resources.cpus)
    try:
        data = _data_set(assignment)
    except Exception as error:
        # Another node may have the room or the access that this one lacks.
        yield Failure.of(error, retryable=True, lacks_data=True)
        return
    try:
        yield from run_trial(assignment.trial, data, context, assignment.checkpoint)
    except Exception as error:
        if context.size > 1 and _is_lost_peer(error):
            raise
        if _is_gpus_fault(error, shared=0 < assignment.resources.gpus < 1):
            yield Failure(f"{type(error).__name__}: {error}".splitlines()[0], retryable=True, ends_process=True)
        else:
            yield Failure.of(error)


def _is_gpus_fault(error: Exception, shared: bool) -> bool:
    """Whether a new process may succeed where this one failed.

    After a CUDA error, every further use of the GPU in this process may fail. And on a `shared` GPU, the memory that
    was lacking may be other trials', or what earlier trials left in this process.
    """
    if isinstance(error, torch.OutOfMemoryError):
        return shared
    return isinstance(error, torch.AcceleratorError) or bool(_CUDA_ERROR.search(str(error)))


def _is_lost_peer(error: Exception) -> bool:
    """Whether the error only says that another worker is gone, which is no fault of the trial."""
    if isinstance(error, InputError | RunError):
        return False
    return isinstance(error, torch.distributed.DistError) or "gloo" in str(error).lower()


def _data_set(assignment: Assignment) -> DataSet:
    """Open the data set at the driver's path if this node sees the same data there, or else its own copy."""
    whole = assignment.trial.final or bool(assignment.trial.held_out)  # a fold's trial hides its own test users
    key = (assignment.fingerprint, whole)
    if key not in _opened:
        try:
            data = open_dataset(assignment.data_folder)
        except (InputError, OSError):
            data = None
        if assignment.data_server and (data is None or data.fingerprint != assignment.fingerprint):
            data = open_dataset(_fetched(assignment))
            if data.fingerprint != assignment.fingerprint:
                data.path.unlink(missing_ok=True)
        if data is None or data.fingerprint != assignment.fingerprint:
            raise RunError(f"{assignment.data_folder} did not hold the data set that the work began with.")
        _opened[key] = data if whole else data.without_test_users()
    return _opened[key]


def _fetched(assignment: Assignment) -> Path:
    """The folder of this node's copy of the data set, which is fetched from the driver if there is none."""
    folder = cache_folder() / "data" / assignment.fingerprint
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / FILE_NAME).exists():
            server = ray.get_actor(assignment.data_server)
            with replacing(folder / FILE_NAME) as scratch, scratch.open("wb") as file:
                while chunk := ray.get(server.chunk.remote(file.tell())):
                    file.write(chunk)
            print(f"Copied the data set to {folder}")
    return folder
