"""The search that a laptop user would write: one Optuna study, a process for each core, and no Ray.

`python -m benchmarks.optuna_loop DATA --seconds 90 --at-once 2` prints its epochs as JSON.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import optuna
import torch
from optuna.storages.journal import JournalFileBackend, JournalStorage
from threadpoolctl import threadpool_limits

from benchmarks.peer import DEFAULTS, REDUCTION, SPACE, STARTUP_TRIALS, Job
from benchmarks.plain import PlainTraining


def _study(job: Job, process: int = 0) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seed = job.seed * job.at_once + process  # or every process would draw the same values
    return optuna.create_study(
        study_name="race",
        storage=JournalStorage(JournalFileBackend(f"{job.scratch}/study.log")),
        sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=STARTUP_TRIALS, constant_liar=True),
        pruner=optuna.pruners.SuccessiveHalvingPruner(min_resource=1, reduction_factor=REDUCTION),
        direction="maximize",
        load_if_exists=True,
    )


def _objective(job: Job, training: PlainTraining, deadline: float, trial: optuna.Trial) -> float:
    for key, distribution in SPACE.distributions.items():
        if distribution.listed:
            trial.suggest_categorical(key, distribution.values)
        else:
            trial.suggest_float(key, *distribution.values, log=distribution.log)
    config, objectives = job.config(trial.params), []
    for number, objective in enumerate(training.objectives(config), 1):
        objectives.append(objective)
        trial.report(max(objectives), number)
        pruned = number < config.epochs and trial.should_prune()
        job.log(trial.params, number, objective, pruned)
        if pruned or time.time() > deadline:
            raise optuna.TrialPruned
    return max(objectives)


def _search(job: Job, deadline: float, process: int) -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)
    objective = partial(_objective, job, PlainTraining(job.data, job.config(DEFAULTS), job.seed), deadline)
    enough = optuna.study.MaxTrialsCallback(job.trials, states=None)
    _study(job, process).optimize(objective, timeout=deadline - time.time(), callbacks=[enough])


def main(job: Job) -> None:
    _study(job).enqueue_trial(DEFAULTS)
    with ProcessPoolExecutor(job.at_once, get_context("fork")) as pool:  # so the libraries are imported only once
        list(pool.map(partial(_search, job, time.time() + job.seconds), range(job.at_once)))
    job.print_log()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Job.from_command_line(folder))
