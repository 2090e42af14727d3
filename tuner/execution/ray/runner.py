"""Runs a plan's jobs on Ray Tune: as its searcher, its scheduler and its stopper.

There is no Tune callback, as Tune would import every tracking library that is installed in order to count it.
"""

import secrets
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.exceptions import ObjectLostError
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from emg.data.store import FILE_NAME
from tuner.execution.capacity import check_fits, trials_at_once, trials_to_start
from tuner.execution.moved_folders import check_data_in_place
from tuner.execution.ray.assignment import Assignment, Envelope, Failure
from tuner.execution.ray.data_server import DataServer
from tuner.execution.ray.internals import retry_only_the_lost_report
from tuner.execution.ray.runtime import cluster_nodes, on_this_node
from tuner.execution.ray.trainable import RelayActor, TrialActor
from tuner.execution.ray.trainer_pool import TrainerPool
from tuner.trials.plan import Job, Plan


class _Halt(BaseException):
    """Leaves Tune's loop at once. Tune would catch an Exception, and wait for each running epoch to end."""


def _halting(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a fault of the driver, such as a full disk, end the work instead of being blamed on a trial."""

    @wraps(method)
    def guarded(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            raise _Halt from error

    return guarded


def _attempt_key(job: Job, tune_id: str) -> str:
    return f"{job.name}-{tune_id}"


class Runner:
    """Answers Tune's questions from a plan. A `key` is Tune's id for one attempt at a job."""

    def __init__(self, plan: Plan, scratch: Path) -> None:
        self.plan, self.scratch, self.resources = plan, scratch, plan.settings.resources
        self.private_ray = plan.header.address is None
        self.running: dict[str, Job] = {}
        self.done = False
        self._slots, self._counted_at = 0, 0.0
        self._interrupted: list[Job] = []
        """Jobs that were running when Tune had to be started again, through no fault of theirs."""
        self._name = f"emg-tune-{secrets.token_hex(8)}"
        self._data_server: Any = None
        self._pool: Any = None

    def run(self) -> bool:
        """Run the plan's jobs. Returns True once there are no more, and False if the user stopped it."""
        check_fits(self.resources, cluster_nodes(), cluster=not self.private_ray)
        if not self.private_ray:
            data_file = str(Path(self.plan.header.data.path, FILE_NAME))
            self._data_server = on_this_node(DataServer, name=f"{self._name}-data").remote(data_file)
        if self.resources.uses_trainer:
            pool = on_this_node(TrainerPool, name=f"{self._name}-trainers")
            self._pool = pool.remote(self.resources, self.scratch, self.private_ray)
        retry_only_the_lost_report()
        while not self._run_tune():
            for key in list(self.running):
                self._interrupted.append(self.running[key])
                self._release(key)
        return self.done

    def _run_tune(self) -> bool:
        """Returns False if Tune gave up because a report was lost with its node, where a large one waits for us."""
        bundle = {"CPU": self.resources.cpus, "GPU": self.resources.gpus}
        if self._pool:  # the Tune actor then only relays, beside the driver
            bundle = {f"node:{ray.util.get_node_ip_address()}": 0.001}
        try:
            tune.run(
                RelayActor if self._pool else TrialActor,
                name="tune",
                storage_path=str(self.scratch),
                search_alg=_Searcher(self),
                scheduler=_Scheduler(self),
                stop=_Stopper(self),
                resources_per_trial=tune.PlacementGroupFactory([bundle]),
                num_samples=-1,
                reuse_actors=True,
                trial_dirname_creator=lambda trial: trial.trial_id,
                verbose=0,
            )
        except _Halt as halt:
            if halt.__cause__:
                raise halt.__cause__ from None
        except RuntimeError as error:
            if not isinstance(error.__cause__, ObjectLostError):
                raise
            return False
        return True

    @property
    def slots(self) -> int:
        """How many trials fit at once. It is counted anew every second, so nodes that join later are used."""
        if time.monotonic() - self._counted_at > 1:
            self._slots, self._counted_at = trials_at_once(self.resources, cluster_nodes()), time.monotonic()
        return self._slots

    @_halting
    def suggest(self, key: str) -> dict[str, Any] | None:
        """The Tune config of the next job, or None if none can start now."""
        wanted = trials_to_start(self.resources, self.slots, cluster=not self.private_ray)
        job = self._next_job() if len(self.running) < wanted else None
        if job is None:
            if not self.running:
                self.done = True
                raise _Halt
            return None
        self.running[key] = job
        assignment = Assignment(
            key=_attempt_key(job, key),
            trial=self.plan.request_for(job),
            checkpoint=self.plan.checkpoint(job),
            data_folder=self.plan.header.data.path,
            fingerprint=self.plan.header.data.fingerprint,
            resources=self.resources,
            data_server=f"{self._name}-data" if self._data_server else None,
        )
        if not self._pool:
            return {"assignment": assignment}
        ray.get(self._pool.open.remote(assignment))
        return {"pool": f"{self._name}-trainers", "key": assignment.key}

    def _next_job(self) -> Job | None:
        return self._interrupted.pop(0) if self._interrupted else self.plan.next_job(max(1, self.slots))

    @_halting
    def on_result(self, key: str, envelope: Envelope) -> bool:
        """Pass a report to the plan, and return whether the actor is to take another step."""
        job, report = self.running[key], envelope.report
        assert report is not None
        envelope.report = None
        if isinstance(report, Failure):
            print(report.details, flush=True)
            if report.lacks_data:  # if the driver lacks it too, no retry can succeed and no trial is to blame
                check_data_in_place(self.plan.header)
            record = self.plan.on_crash if report.retryable else self.plan.on_failure
            record(job, report.reason)
            self._release(key)
            # Tune would reuse an actor that we stop, so an unusable one gets a last step, in which it exits.
            return report.ends_process and not self._pool
        goes_on = self.plan.on_report(job, report, envelope.seconds)
        if not goes_on:
            self._release(key)
        elif self._pool:
            self._pool.go_on.remote(_attempt_key(job, key))
        return goes_on

    @_halting
    def on_death(self, key: str) -> None:
        if key in self.running:
            self.plan.on_crash(self.running[key], "its worker process or node died")
            self._release(key)

    @_halting
    def on_tick(self) -> None:
        self.plan.heartbeat(None if self.slots else "waiting for nodes on which a trial fits")
        if self.plan.folder.stop_file.exists():
            raise _Halt
        if self.plan.end_if_overdue():
            self.done = True
            raise _Halt

    def _release(self, key: str) -> None:
        job = self.running.pop(key)
        if self._pool:
            self._pool.close.remote(_attempt_key(job, key))


class _Adapter:
    """A part of Tune that defers to the runner. It saves no state, as a search resumes from its records."""

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self.runner = runner

    def __getstate__(self) -> dict[str, object]:
        return {}

    def save(self, path: str) -> None:
        Path(path).touch()


class _Searcher(_Adapter, Searcher):
    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        return self.runner.suggest(trial_id)

    def on_trial_complete(self, *_: Any, **__: Any) -> None:
        """The plan has heard already, through the scheduler."""


class _Scheduler(_Adapter, FIFOScheduler):
    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Envelope]) -> str:
        return self.CONTINUE if self.runner.on_result(trial.trial_id, result["envelope"]) else self.STOP

    def on_trial_error(self, tune_controller: Any, trial: Any) -> None:
        self.runner.on_death(trial.trial_id)


class _Stopper(_Adapter, tune.Stopper):
    def __call__(self, trial_id: str, result: object) -> bool:
        return False

    def stop_all(self) -> bool:
        """Tune asks once in every turn of its loop."""
        self.runner.on_tick()
        return False
