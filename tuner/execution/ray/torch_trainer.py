"""Ray Train's TorchTrainer, whose workers run one trial after another for the `TrainerPool`."""

import gc
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import ray
import ray.train
from ray.train.torch import TorchTrainer, get_device

from emg.importing import collector_paused
from emg.training.distributed import DistributedContext
from tuner.execution.ray import internals
from tuner.execution.ray.assignment import Assignment, Envelope, Failure
from tuner.execution.ray.process_group import ProcessGroupConfig
from tuner.spaces.settings import Resources


def serving_trainer(pool: Any, name: str, resources: Resources, scratch: Path, private_ray: bool) -> TorchTrainer:
    """A trainer whose `fit` lasts until the `pool` has no more trials for it, or a worker is lost."""
    rendezvous_file = scratch / f"{name}.rendezvous" if private_ray else None
    return internals.without_helper_actors(TorchTrainer)(
        partial(_serve, pool, name),
        torch_config=ProcessGroupConfig("nccl" if resources.gpus else "gloo", rendezvous_file=rendezvous_file),
        scaling_config=ray.train.ScalingConfig(
            num_workers=resources.workers,
            use_gpu=resources.gpus > 0,
            resources_per_worker={"CPU": resources.cpus} | ({"GPU": resources.gpus} if resources.gpus else {}),
        ),
        run_config=ray.train.RunConfig(name=name, storage_path=str(scratch)),
    )


def _serve(pool: Any, name: str) -> None:
    """What each worker runs. Rank 0 speaks to the pool for all, except that each reports its own failure."""
    with collector_paused():  # here, because Train's controller imports this module too
        import tuner.execution.ray.worker  # noqa: F401
    gc.freeze()  # or every full collection would search all that the libraries hold
    train_context, group = ray.train.get_context(), ray.util.get_current_placement_group()
    context = DistributedContext(str(get_device()), train_context.get_world_rank(), train_context.get_world_size())
    while assignment := _ask(context, pool.next_trial, name, group):
        node = ray.get_runtime_context().get_node_id()[:8]
        print(f"TorchTrainer worker {context.rank} of {context.size} runs {assignment.key} on node {node}")
        failure = _run(assignment, context, pool)
        if failure and not ray.get(pool.fail.remote(name, assignment.key, failure)):
            return


def _run(assignment: Assignment, context: DistributedContext, pool: Any) -> Failure | None:
    """Run a trial until the pool says to stop, or it fails."""
    from tuner.execution.ray.worker import reports_of

    began = time.monotonic()
    with closing(reports_of(assignment, context)) as reports:
        for report in reports:
            if isinstance(report, Failure):
                return report
            if not _ask(context, pool.post, assignment.key, Envelope(report, time.monotonic() - began)):
                break
            began = time.monotonic()
    return None


def _ask(context: DistributedContext, method: Any, *arguments: object) -> Any:
    """Have rank 0 call a method of the pool, and give every worker the answer."""
    return context.collect(ray.get(method.remote(*arguments)) if context.rank == 0 else None)[0]
