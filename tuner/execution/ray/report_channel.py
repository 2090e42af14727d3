"""The actor through which Train workers report to their Tune actor, and nodes fetch the data set."""

import asyncio
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import ray
from ray.util import remove_placement_group
from ray.util.placement_group import PlacementGroup

from emg.training.messages import Report
from tuner.execution.ray.assignment import Failure

CHUNK_BYTES = 32 << 20


class ReportChannel:
    """A mailbox per trial, on the driver's node. It dies with the driver, which ends every worker that waits on it.

    Train workers move in lockstep with Tune: after each epoch they wait here to be told to go on or to
    stop. So a pruned trial ends by returning from its function, and Train frees its resources as usual.
    """

    def __init__(self, data_file: str) -> None:
        self._data_file = Path(data_file)
        self._reports: dict[str, asyncio.Queue[Report | Failure]] = {}
        self._answers: dict[str, asyncio.Queue[bool]] = {}
        self._groups: dict[str, PlacementGroup] = {}
        self._controllers: dict[str, Any] = {}

    @cached_property
    def _data(self) -> BinaryIO:
        """It stays open, so that a node gets the pieces of one file even if another takes its place meanwhile."""
        return self._data_file.open("rb")

    async def data_chunk(self, offset: int) -> bytes:
        """The piece of the data set's file that begins at `offset`; empty at the end."""
        self._data.seek(offset)
        return self._data.read(CHUNK_BYTES)

    async def open(self, key: str) -> None:
        self._reports[key], self._answers[key] = asyncio.Queue(), asyncio.Queue()

    async def note_group(self, key: str, placement_group: PlacementGroup) -> None:
        """Remember the placement group that holds a trial's workers, in case they have to be killed."""
        self._groups[key] = placement_group

    async def note_controller(self, key: str, controller: Any) -> None:
        self._controllers[key] = controller

    async def end_controller(self, key: str) -> None:
        """End a trial's Train controller. Train leaves that to Ray's counting of handles, which can miss one."""
        if key in self._controllers:
            ray.kill(self._controllers.pop(key))

    async def post(self, key: str, report: Report) -> bool:
        """Hand over a report, and wait to hear whether to go on."""
        if key not in self._reports:
            return False
        self._reports[key].put_nowait(report)
        return await self._answers[key].get()

    async def fail(self, key: str, failure: Failure) -> None:
        """Hand over one worker's failure, and kill all workers, as the others would wait for it in a collective."""
        if key in self._reports:
            self._reports[key].put_nowait(failure)
        self._kill_workers(key)

    async def take(self, key: str, timeout: float) -> Report | Failure | None:
        """The trial's next report, or None if none comes within `timeout` seconds."""
        try:
            return await asyncio.wait_for(self._reports[key].get(), timeout)
        except TimeoutError:
            return None

    async def go_on(self, key: str) -> None:
        self._answers[key].put_nowait(True)

    async def close(self, key: str, crashed: bool = False) -> None:
        """Tell the workers to stop. After a crash Train's controller may be gone, so they are killed from here."""
        if crashed:
            self._kill_workers(key)
        if self._reports.pop(key, None) is not None:
            self._answers.pop(key).put_nowait(False)

    def _kill_workers(self, key: str) -> None:
        if key in self._groups:
            remove_placement_group(self._groups.pop(key))
