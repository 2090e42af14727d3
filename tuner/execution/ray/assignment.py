"""What the driver hands a worker, and what the worker hands back."""

import traceback
from dataclasses import dataclass, field

from emg.errors import InputError, RunError
from emg.training.messages import Report, TrialRequest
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
    data_server: str | None
    """The name of the driver's `DataServer`. A private Ray has none, as every worker is on the driver's machine."""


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
    from_check: bool = False
    """One of our own checks raised it, rather than some fault that struck in the middle of the work."""
    details: str = field(default_factory=traceback.format_exc)

    @classmethod
    def of(cls, error: Exception, retryable: bool = False, lacks_data: bool = False) -> "Failure":
        from_check = isinstance(error, InputError | RunError)  # whose messages are written for users
        reason = str(error) if from_check else f"{type(error).__name__}: {error}"
        return cls(reason, retryable, lacks_data, from_check=from_check)


@dataclass(repr=False)
class Envelope:
    """Carries a report through Tune. It is emptied once read, or Tune would keep every trial's last checkpoint."""

    report: Report | Failure | None
    seconds: float
