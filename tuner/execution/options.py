"""What a caller asks of a start or a resume, whether the work runs on this machine or on a cluster."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tuner.execution.driver_process import DriverProcess
from tuner.spaces.document import Params
from tuner.spaces.loading import Source
from tuner.store.records import Edit, Folder

Watcher = Callable[[Folder], None]


@dataclass(frozen=True)
class Launch:
    """How the caller attends to the work that it starts."""

    began: float
    """When the command began, in seconds since the epoch. A search's time limit counts from then."""
    watch: Watcher | None = None
    """Called again and again while the work runs, to show its progress."""
    detach: bool = False
    """Return as soon as the work runs, and leave it in the background."""
    driver: DriverProcess | None = None
    """A driver for a private Ray that the caller has started ahead."""


@dataclass(frozen=True)
class ResumeChanges:
    """What `resume` changes about a search. None leaves a thing as it was."""

    trials: int | None = None
    """The new total of trials."""
    time: str | float | None = None
    """How much longer the search may run."""
    data: Path | str | None = None
    """Where the same data set is now."""
    address: str | None = None
    """Where to go on, as the user wrote it, so `local` moves the search to this machine."""
    stored_space: bool = False
    """Go on with the recorded search space, even if its file has been edited."""
    space: str | Source | None = None
    """The edited search space."""
    overrides: Params = field(default_factory=dict)
    """Values to set in the space."""
    edit: Edit | None = None
    """On a cluster's head: what the submitting machine has made of those two."""
    retry_failed: bool = False

    @property
    def edits_space(self) -> bool:
        return self.space is not None or bool(self.overrides)
