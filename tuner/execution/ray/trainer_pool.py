"""The actor that keeps TorchTrainers running, gives them one trial after another, and passes on their reports."""

import asyncio
import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ray
from ray.util import remove_placement_group
from ray.util.placement_group import PlacementGroup

from tuner.execution.ray.assignment import Assignment, Envelope, Failure
from tuner.execution.ray.runtime import on_this_node
from tuner.spaces.settings import Resources

_IDLE_S = 30  # after which a trainer without a trial gives its resources back
_FAILING_TOGETHER_S = 10  # how long a worker that has failed waits for the others to do so too


@dataclass
class _Trial:
    """The mailboxes of a trial that is waiting or running."""

    reports: asyncio.Queue[Envelope] = field(default_factory=asyncio.Queue)
    answers: asyncio.Queue[bool] = field(default_factory=asyncio.Queue)


@dataclass
class _Trainer:
    """One call of `TorchTrainer.fit`."""

    life: asyncio.Task[None]
    failed_workers: asyncio.Barrier
    group: PlacementGroup | None = None
    """What holds its workers. It is known once they have started."""
    key: str | None = None
    """The trial that it is running."""
    is_ending: bool = False


class TrainerPool:
    """Has a TorchTrainer for every open trial. It dies with the driver, and they with it.

    A trial goes to whichever trainer is free first, so none is held up by a trainer that still waits for resources.
    After each epoch the workers wait here to be told to go on or to stop, so a pruned trial leaves them ready for
    the next. A trainer whose workers may be out of step with each other is replaced.
    """

    def __init__(self, resources: Resources, scratch: Path, private_ray: bool) -> None:
        self._resources, self._scratch, self._private_ray = resources, scratch, private_ray
        self._trials: dict[str, _Trial] = {}
        self._waiting: dict[str, Assignment] = {}
        self._trainers: dict[str, _Trainer] = {}
        self._names = (f"trainer-{number}" for number in itertools.count())
        self._changed = asyncio.Condition()

    # What the driver and Tune's actors call.

    async def open(self, assignment: Assignment) -> None:
        """Have a trial run."""
        self._trials[assignment.key], self._waiting[assignment.key] = _Trial(), assignment
        self._add_trainers()
        async with self._changed:
            self._changed.notify_all()

    async def take(self, key: str) -> Envelope:
        """The trial's next report."""
        return await self._trials[key].reports.get()

    async def go_on(self, key: str) -> None:
        self._trials[key].answers.put_nowait(True)

    async def close(self, key: str) -> None:
        """Drop a trial. Workers that are running it hear so at their next report."""
        self._waiting.pop(key, None)
        self._trials.pop(key).answers.put_nowait(False)

    # What the workers of the trainer `name` call.

    async def next_trial(self, name: str, group: PlacementGroup) -> Assignment | None:
        """Wait for a trial, or return None if the workers are to end."""
        trainer = self._trainers[name]
        trainer.group, trainer.key = group, None
        try:
            async with asyncio.timeout(_IDLE_S), self._changed:
                await self._changed.wait_for(lambda: self._waiting)
        except TimeoutError:
            trainer.is_ending = True
        if trainer.is_ending:
            return None
        trainer.key = next(iter(self._waiting))
        return self._waiting.pop(trainer.key)

    async def post(self, key: str, envelope: Envelope) -> bool:
        """Hand over a report, and wait to hear whether to go on."""
        if key not in self._trials:
            return False
        self._trials[key].reports.put_nowait(envelope)
        return await self._trials[key].answers.get()

    async def fail(self, name: str, key: str, failure: Failure) -> bool:
        """Hand over one worker's failure, and return whether the workers can go on to another trial.

        They can if all of them have stopped at one of our own checks, as when a training diverges. Otherwise they are
        killed, since the rest would wait for this one in a collective.
        """
        self._pass_on(key, failure)
        trainer = self._trainers.get(name)
        if trainer is None:
            return False
        if failure.from_check and not failure.retryable:
            try:
                await asyncio.wait_for(trainer.failed_workers.wait(), _FAILING_TOGETHER_S)
                return not trainer.is_ending
            except TimeoutError:
                pass
        self._kill_workers(trainer)
        return False

    def _add_trainers(self) -> None:
        while len(self._trainers) < len(self._trials):
            name = next(self._names)
            life = asyncio.create_task(self._run_trainer(name))
            self._trainers[name] = _Trainer(life, asyncio.Barrier(self._resources.workers))

    async def _run_trainer(self, name: str) -> None:
        trainer, host = self._trainers[name], on_this_node(TrainerHost).remote()
        pool = ray.get_runtime_context().current_actor
        try:
            await host.fit.remote(pool, name, self._resources, self._scratch, self._private_ray)
        except Exception as error:
            if trainer.key:
                self._pass_on(trainer.key, Failure("a Train worker, its controller or its node died", retryable=True))
            elif trainer.group is None and self._waiting:  # some trial must count it, or we would try for ever
                key = self._waiting.pop(next(iter(self._waiting))).key
                cause = str(error).strip().rpartition("\n")[2]
                self._pass_on(key, Failure(f"its TorchTrainer did not start: {cause}", retryable=True))
        self._kill_workers(trainer)  # if the controller died, Ray would keep their resources until the driver ends
        ray.kill(host)
        del self._trainers[name]
        if self._waiting:
            self._add_trainers()

    def _pass_on(self, key: str, failure: Failure) -> None:
        if key in self._trials:
            self._trials[key].reports.put_nowait(Envelope(failure, 0))

    def _kill_workers(self, trainer: _Trainer) -> None:
        trainer.is_ending = True
        if trainer.group:
            remove_placement_group(trainer.group)


class TrainerHost:
    """The process that calls `fit`, and so owns Train's controller. Killing it is the sure way to end that too.

    Train leaves the controller to Ray's counting of handles, and a traceback that awaits collection holds one.
    """

    def fit(self, pool: Any, name: str, resources: Resources, scratch: Path, private_ray: bool) -> None:
        from tuner.execution.ray.torch_trainer import serving_trainer  # the pool itself needs no PyTorch

        serving_trainer(pool, name, resources, scratch, private_ray).fit()
