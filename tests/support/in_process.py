"""Searches and tests whose trainings are real, but run in this process, without Ray or MLflow."""

from contextlib import nullcontext

from emg.data.store import open_dataset
from emg.training.trial import run_trial
from tuner import api
from tuner.effect_study.plan import EffectsPlan
from tuner.evaluation.plan import FinalTestPlan
from tuner.searching.plan import SearchPlan


def carry_out(plan, data):
    while job := plan.next_job(1):
        for report in run_trial(plan.request_for(job), data):
            if not plan.on_report(job, report, 0):
                break


def run_in_process(monkeypatch):
    def run_attached(folder, launch):
        search_plan = EffectsPlan if folder.header().settings.effects else SearchPlan
        plan = FinalTestPlan(folder) if folder.is_test else search_plan(folder)
        carry_out(plan, open_dataset(plan.header.data.path))
        plan.header.state = "finished"
        folder.save_header(plan.header)

    monkeypatch.setattr(api.operations.launcher, "run_attached", run_attached)
    monkeypatch.setattr(api, "started_driver", lambda private_ray: nullcontext())
    monkeypatch.setattr(api, "_synced_before_and_after", lambda results: nullcontext())
