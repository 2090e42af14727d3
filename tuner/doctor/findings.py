"""What the doctor finds. This module avoids PyTorch, as a machine that only submits work reads it too."""

from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel

from emg.errors import InputError, RunError

Status = Literal["ok", "skipped", "warning", "failed"]


class Check(BaseModel):
    name: str
    status: Status
    detail: str
    """What was found, and for a warning or a failure what to do about it."""


class Throughput(BaseModel):
    """The training speed of several trials that run at once on one device."""

    trials: int
    windows_per_s: float
    """Of all the trials together."""


class NodeFindings(BaseModel):
    name: str
    device: str | None = None
    """What the models ran on: `cpu` or `cuda`, or None if the node could not be examined."""
    versions: dict[str, str] = {}
    checks: list[Check] = []
    throughput: list[Throughput] = []
    trials_per_gpu: int | None = None
    advice: str | None = None


class DoctorReport(BaseModel):
    driver: list[Check]
    """The checks of what only a search's driver uses: the results folder, checkpoint storage and MLflow."""
    nodes: list[NodeFindings]

    def failures(self) -> list[str]:
        """The failed checks, each with its place."""
        places = [("the driver", self.driver), *((node.name, node.checks) for node in self.nodes)]
        return [f"{check.name} on {place}" for place, checks in places for check in checks if check.status == "failed"]


def attempted(name: str, check: Callable[[], str]) -> Check:
    """Run a check, which returns what it found or raises, so that one failure does not hide the others."""
    try:
        return Check(name=name, status="ok", detail=check())
    except Exception as error:
        return Check(name=name, status="failed", detail=cause_of(error))


def cause_of(error: BaseException) -> str:
    """An error as one line."""
    text = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
    return text.strip().partition("\n")[0]
