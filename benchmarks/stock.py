"""Ray's documented recipe: Tune with OptunaSearch and ASHA, and one TorchTrainer per trial.

`python -m benchmarks.stock DATA --seconds 900 --at-once 2` prints its epochs as JSON. It departs from Ray's
defaults only to stay on loopback.
"""

import os
import secrets
import tempfile
from pathlib import Path
from typing import Any

from tuner.execution.ray.runtime import private_home

os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", GLOO_SOCKET_IFNAME="lo")
os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))

import ray
import ray.train.torch
from optuna.samplers import TPESampler
from ray import tune
from ray.tune.integration.ray_train import TuneReportCallback
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.optuna import OptunaSearch

from benchmarks.peer import DEFAULTS, REDUCTION, SPACE, STARTUP_TRIALS, Job
from benchmarks.plain import PlainTraining
from tuner.execution.ray.process_group import ProcessGroupConfig


def train(arguments: dict[str, Any]) -> None:
    job, params = arguments["job"], arguments["params"]
    config, objectives = job.config(params), []
    for number, objective in enumerate(PlainTraining(job.data, config, job.seed).objectives(config), 1):
        objectives.append(objective)
        job.log(params, number, objective)
        ray.train.report({"objective": max(objectives), "epoch": number})


def trial(params: dict[str, float | str], job: Job) -> None:
    name = tune.get_context().get_trial_id()
    ray.train.torch.TorchTrainer(
        train,
        train_loop_config={"job": job, "params": params},
        torch_config=ProcessGroupConfig("gloo", rendezvous_file=Path(job.scratch, f"{name}.rendezvous")),
        scaling_config=ray.train.ScalingConfig(num_workers=1),
        run_config=ray.train.RunConfig(name=name, storage_path=job.scratch, callbacks=[TuneReportCallback()]),
    ).fit()


def main(job: Job) -> None:
    scratch = job.scratch
    os.environ["HOME"] = str(private_home(Path(scratch, "home")))
    # The dashboard stays on, or a pruned TorchTrainer keeps its resources. Trials' drivers get CPUs that they
    # only hold, so that every real core can train.
    cpus = job.at_once + (os.cpu_count() or 1)
    context = ray.init("local", num_cpus=cpus, _node_ip_address="127.0.0.1", _temp_dir=scratch, log_to_driver=False)
    assert context.dashboard_url
    space = {
        key: tune.choice(each.values) if each.listed else getattr(tune, each.kind)(*each.values)
        for key, each in SPACE.distributions.items()
    }
    sampler = TPESampler(seed=job.seed, n_startup_trials=STARTUP_TRIALS, constant_liar=True)
    search = tune.TuneConfig(
        metric="objective",
        mode="max",
        search_alg=OptunaSearch(sampler=sampler, points_to_evaluate=[DEFAULTS]),
        scheduler=ASHAScheduler("epoch", max_t=job.config(DEFAULTS).epochs + 1, reduction_factor=REDUCTION),
        num_samples=job.trials,
        max_concurrent_trials=job.at_once,
        time_budget_s=job.seconds,
    )
    run = tune.RunConfig(storage_path=scratch, verbose=0)
    tune.Tuner(tune.with_parameters(trial, job=job), param_space=space, tune_config=search, run_config=run).fit()
    ray.shutdown()
    job.print_log()


if __name__ == "__main__":
    from benchmarks import stock  # under its real name, so that Ray sends its functions by reference

    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        stock.main(Job.from_command_line(folder))
