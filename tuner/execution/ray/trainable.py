"""The Tune actors. They stay warm from trial to trial; each `step` is one report of the current one.

The driver imports this module too, so PyTorch is imported only once a trial is set up.
"""

import os
import time

import ray
from ray import tune

from emg.importing import collector_paused
from tuner.execution.ray.assignment import Assignment, Envelope, Failure


class TrialActor(tune.Trainable):
    """Runs trials of one worker itself."""

    _unusable = False

    @collector_paused()
    def setup(self, config: dict[str, Assignment]) -> None:
        from emg.training.distributed import DistributedContext
        from tuner.execution.ray.worker import reports_of

        assignment = config["assignment"]
        self._reports = reports_of(assignment, DistributedContext("cuda" if assignment.resources.gpus else "cpu"))

    def step(self) -> dict[str, Envelope]:
        if self._unusable:  # the driver has heard why. A clean exit could hang in CUDA
            os._exit(1)
        began = time.monotonic()
        report = next(self._reports)
        self._unusable = isinstance(report, Failure) and report.ends_process
        return {"envelope": Envelope(report, time.monotonic() - began)}

    def reset_config(self, config: dict[str, Assignment]) -> bool:
        self.cleanup()
        self.setup(config)
        return True

    def cleanup(self) -> None:
        self._reports.close()


class RelayActor(tune.Trainable):
    """Relays the reports of trials that the `TrainerPool` runs."""

    def setup(self, config: dict[str, str]) -> None:
        self._pool = ray.get_actor(config["pool"])

    def step(self) -> dict[str, Envelope]:
        return {"envelope": ray.get(self._pool.take.remote(self.config["key"]))}

    def reset_config(self, config: dict[str, str]) -> bool:
        return True
