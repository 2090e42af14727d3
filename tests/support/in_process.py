"""Searches and tests whose trainings are real, but run in this process, without Ray or MLflow."""

from contextlib import nullcontext

from emg.data.store import open_dataset
from emg.training.trial import run_trial
from tuner import api
from tuner.execution.plans import plan_for


def carry_out(plan, data, slots=1, loses=lambda job, report: False):
    """Run the plan's jobs, which take turns in the `slots` a report at a time.

    `loses(job, report)` may end a job in place of that report, once it has told the plan.
    """
    running = {}
    while True:
        while len(running) < slots and (job := plan.next_job(slots)):
            running[job] = run_trial(plan.request_for(job), data, checkpoint=plan.checkpoint(job))
        if not running:
            return
        for job, reports in list(running.items()):
            report = next(reports)
            if loses(job, report) or not plan.on_report(job, report, 0):
                del running[job]


def run_in_process(monkeypatch):
    def run_attached(folder, launch):
        plan = plan_for(folder)
        carry_out(plan, open_dataset(plan.header.data.path))
        plan.header.state = "finished"
        folder.save_header(plan.header)

    monkeypatch.setattr(api.operations.launcher, "run_attached", run_attached)
    monkeypatch.setattr(api, "started_driver", lambda private_ray: nullcontext())
    monkeypatch.setattr(api, "_synced_before_and_after", lambda results: nullcontext())
