"""The Tune actor. It stays warm from trial to trial; each `step` is one report of the current one.

The driver imports this module too, so PyTorch is imported only once a trial is set up.
"""

import os
import time
from dataclasses import dataclass

from ray import tune

from emg.importing import collector_paused
from emg.training.messages import Report
from tuner.execution.ray.assignment import Assignment, Failure


@dataclass(repr=False)
class Envelope:
    """Carries a report through Tune. It is emptied once read, or Tune would keep every trial's last checkpoint."""

    report: Report | Failure | None
    seconds: float


class TrialActor(tune.Trainable):
    """Runs a trial itself, or relays the reports of a TorchTrainer that does."""

    _unusable = False

    @collector_paused()
    def setup(self, config: dict[str, Assignment]) -> None:
        assignment = config["assignment"]
        self._relays = assignment.resources.uses_trainer
        if self._relays:
            from tuner.execution.ray.torch_trainer import trainer_reports

            self._reports = trainer_reports(assignment)
        else:
            from emg.training.distributed import DistributedContext
            from tuner.execution.ray.worker import reports_of

            self._reports = reports_of(assignment, DistributedContext("cuda" if assignment.resources.gpus else "cpu"))

    def step(self) -> dict[str, Envelope]:
        if self._unusable:  # the driver has heard why. A clean exit could hang in CUDA
            os._exit(1)
        began = time.monotonic()
        try:
            report = next(self._reports)
        except Exception as error:  # the trial's own faults come as reports, so this is a lost worker or node
            report = Failure(str(error).partition("\n")[0] or type(error).__name__, retryable=True)
        self._unusable = isinstance(report, Failure) and report.ends_process and not self._relays
        return {"envelope": Envelope(report, time.monotonic() - began)}

    def reset_config(self, config: dict[str, Assignment]) -> bool:
        self.cleanup()
        self.setup(config)
        return True

    def cleanup(self) -> None:
        self._reports.close()
