"""Which trainer gets which trial, and when one ends. The test stands in for the trainers, and Ray is not started."""

import asyncio
from functools import wraps
from types import SimpleNamespace

import pytest

from emg.errors import RunError
from tuner.execution.ray import trainer_pool
from tuner.execution.ray.assignment import Failure
from tuner.spaces.settings import Resources


def in_event_loop(test):
    @wraps(test)
    def run(**arguments):
        asyncio.run(asyncio.wait_for(test(**arguments), 60))

    return run


class Stage:
    """A pool, with the `fit` of each trainer that it has started, and what it has had Ray kill."""

    def __init__(self, monkeypatch):
        self.fits, self.killed = {}, []
        host = SimpleNamespace(fit=SimpleNamespace(remote=self._fit))
        monkeypatch.setattr(trainer_pool, "on_this_node", lambda _: SimpleNamespace(remote=lambda: host))
        monkeypatch.setattr(trainer_pool, "remove_placement_group", self.killed.append)
        monkeypatch.setattr(trainer_pool.ray, "kill", lambda _: self.killed.append("host"))
        monkeypatch.setattr(trainer_pool.ray, "get_runtime_context", lambda: SimpleNamespace(current_actor=None))
        self.pool = trainer_pool.TrainerPool(Resources(workers=2), None, True)

    def _fit(self, pool, name, *_):
        return self.fits.setdefault(name, asyncio.Future())

    async def open(self, key):
        await self.pool.open(SimpleNamespace(key=key))
        await settled()

    async def next_key(self, name="trainer-0"):
        assignment = await self.pool.next_trial(name, f"workers of {name}")
        return assignment and assignment.key


async def settled():
    for _ in range(10):
        await asyncio.sleep(0)


@pytest.fixture
def stage(monkeypatch):
    return Stage(monkeypatch)


@in_event_loop
async def test_a_trial_does_not_wait_for_a_trainer_that_lacks_resources(stage):
    await stage.open("a")
    await stage.open("b")
    assert await stage.next_key() == "a"
    await stage.pool.close("a")
    await stage.open("c")
    assert await stage.next_key() == "b"
    assert list(stage.fits) == ["trainer-0", "trainer-1"]


@in_event_loop
async def test_an_idle_trainer_ends_and_a_later_trial_gets_a_new_one(stage, monkeypatch):
    monkeypatch.setattr(trainer_pool, "_IDLE_S", 0)
    await stage.open("a")
    await stage.next_key()
    await stage.pool.close("a")
    assert await stage.next_key() is None
    await stage.open("b")
    assert list(stage.fits) == ["trainer-0"]
    stage.fits["trainer-0"].set_result(None)
    await settled()
    assert "host" in stage.killed and await stage.next_key("trainer-1") == "b"


@pytest.mark.parametrize(
    ("errors", "go_on"),
    [([RunError("diverged")] * 2, True), ([RunError("only here")], False), ([MemoryError()] * 2, False)],
)
@in_event_loop
async def test_workers_outlive_a_failure_only_if_all_stop_at_one_of_our_checks(errors, go_on, stage, monkeypatch):
    monkeypatch.setattr(trainer_pool, "_FAILING_TOGETHER_S", 1 if go_on else 0.01)
    await stage.open("a")
    await stage.next_key()
    failures = [Failure.of(error) for error in errors]
    answers = await asyncio.gather(*(stage.pool.fail("trainer-0", "a", failure) for failure in failures))
    assert set(answers) == {go_on} and set(stage.killed) == (set() if go_on else {"workers of trainer-0"})
    assert (await stage.pool.take("a")).report is failures[0]


@in_event_loop
async def test_a_trainer_that_cannot_start_costs_a_trial_one_attempt(stage):
    await stage.open("a")
    stage.fits["trainer-0"].set_exception(RuntimeError("Traceback:\nNo module named 'torch'\n"))
    failure = (await stage.pool.take("a")).report
    assert (failure.reason, failure.retryable) == ("its TorchTrainer did not start: No module named 'torch'", True)
    assert stage.killed == ["host"] and list(stage.fits) == ["trainer-0"]


@in_event_loop
async def test_a_trainer_that_dies_between_trials_costs_none(stage):
    await stage.open("a")
    await stage.next_key()
    await stage.pool.close("a")
    asked_by_the_dead = asyncio.create_task(stage.next_key())
    await settled()
    stage.fits["trainer-0"].set_exception(RuntimeError("the node died"))
    await settled()
    await stage.open("b")
    assert await asked_by_the_dead is None and await stage.next_key("trainer-1") == "b"
    assert stage.killed == ["workers of trainer-0", "host"]
