"""What the driver hands a worker, and how the worker says that it failed."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import ray

from emg.errors import InputError, RunError
from emg.training.messages import TrialRequest
from tuner.spaces.settings import Resources


@dataclass(repr=False)
class Assignment:
    """A trial, with all that a worker needs in order to run it."""

    key: str
    """Names this attempt at the trial; a retry gets another key."""
    trial: TrialRequest
    checkpoint: bytes | None
    data_folder: str
    """Where the driver sees the data set."""
    fingerprint: str
    resources: Resources
    scratch: str
    channel_name: str | None
    """None if the driver has no `ReportChannel`: its Ray is private, and its trials need no TorchTrainer."""
    private_ray: bool
    """Whether the driver started Ray itself, so that every worker is on its machine."""

    def channel(self) -> Any:
        """The handle of the driver's `ReportChannel` actor."""
        return ray.get_actor(self.channel_name)


@dataclass
class Failure:
    """Why a trial cannot go on. Make it while the exception is being handled, so that it holds the traceback."""

    reason: str
    retryable: bool = False
    """The fault lies with a worker or node, so running the trial again may succeed."""
    lacks_data: bool = False
    """The worker could not get the data set."""
    ends_process: bool = False
    """The worker's process must not run another trial."""
    details: str = field(default_factory=traceback.format_exc)

    @classmethod
    def of(cls, error: Exception, retryable: bool = False, lacks_data: bool = False) -> "Failure":
        written_for_users = isinstance(error, InputError | RunError)
        return cls(str(error) if written_for_users else f"{type(error).__name__}: {error}", retryable, lacks_data)
