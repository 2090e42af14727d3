"""Searches that go through the public functions and the real plan, while a formula stands in for the training."""

import math
from contextlib import nullcontext

from emg.config import Config
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report
from tuner import api
from tuner.execution.plans import plan_for

WINDOWS = 100_000


def last_report(accuracy, **more):
    hits = round(WINDOWS * accuracy)
    users = {user: [[hits, WINDOWS - hits], [WINDOWS - hits, hits]] for user in "123"}
    return Report({}, 1, b"weights", Outcome(scenarios={"shuffled": users}), result={}, **more)


def peaked_at_lr(config):
    """Best at a learning rate of 0.01 and no dropout."""
    return 0.9 - 0.02 * math.log10(config["lr"] / 0.01) ** 2 - 0.01 * config["dropout"]


class Player:
    """It notes each config that it is asked to train. An `accuracy` that raises fails the trial."""

    def __init__(self, monkeypatch):
        self.accuracy, self.trained = peaked_at_lr, []
        monkeypatch.setattr(api.operations.launcher, "run_attached", self._run)
        monkeypatch.setattr(api, "started_driver", lambda private_ray: nullcontext())

    def _run(self, folder, launch):
        plan = plan_for(folder)
        while job := plan.next_job(1):
            self.trained.append(Config.model_validate(job.record.config).model_dump())
            try:
                report = last_report(self.accuracy(job.record.config))
            except ZeroDivisionError as error:
                plan.on_failure(job, str(error))
            else:
                plan.on_report(job, report, 1)
        plan.header.state = "failed" if plan.failure() else "finished"
        folder.save_header(plan.header)
