"""Runs a trial as Ray Train's TorchTrainer, which its Tune actor sees as a stream of reports."""

import os
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import ray
import ray.train.torch

from emg.training.distributed import DistributedContext
from emg.training.messages import Report
from tuner.execution.ray import internals
from tuner.execution.ray.assignment import Assignment, Failure
from tuner.execution.ray.worker import reports_of

_POLL_S = 0.2


def trainer_reports(assignment: Assignment) -> Generator[Report | Failure, None, None]:
    """Yield the trial's reports. Raises if a worker or its node is lost; closing waits until the workers are gone."""
    trainer, channel, key = _trainer(assignment), assignment.channel(), assignment.key
    ray.get(channel.open.remote(key))
    with ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(trainer.fit)
        fitting.add_done_callback(lambda _: channel.end_controller.remote(key))
        try:
            while True:
                ended = fitting.done()  # asked first, so that a failure reported just before the end is still taken
                if report := ray.get(channel.take.remote(key, _POLL_S)):
                    yield report
                    channel.go_on.remote(key)
                elif ended:
                    raise RuntimeError("a Train worker, its controller or its node died") from fitting.exception()
        finally:
            channel.close.remote(key)


def _trainer(assignment: Assignment) -> Any:
    resources = assignment.resources
    backend = "nccl" if resources.gpus else "gloo"
    if assignment.private_ray:
        rendezvous = Path(assignment.scratch) / f"{assignment.key}.rendezvous"
        torch_config = internals.file_rendezvous_config(backend, rendezvous)
    else:
        torch_config = internals.torch_config_after(_use_rays_interface, backend)
    announcer = internals.at_controller_start(partial(_announce_controller, assignment))
    return internals.trainer_without_cleaner()(
        partial(_train, assignment),
        torch_config=torch_config,
        scaling_config=ray.train.ScalingConfig(
            num_workers=resources.workers,
            use_gpu=resources.gpus > 0,
            resources_per_worker={"CPU": resources.cpus} | ({"GPU": resources.gpus} if resources.gpus else {}),
        ),
        run_config=ray.train.RunConfig(name=assignment.key, storage_path=assignment.scratch, callbacks=[announcer]),
    )


def _announce_controller(assignment: Assignment) -> None:
    controller = ray.get_runtime_context().current_actor
    ray.get(assignment.channel().note_controller.remote(assignment.key, controller))


def _use_rays_interface() -> None:
    """Have Gloo listen on the network interface of this node's Ray address, unless the user has named another.

    Gloo would take the address of the host's name. On many systems that is loopback, which other nodes cannot reach.
    """
    own = ray.util.get_node_ip_address()
    for interface, addresses in psutil.net_if_addrs().items():
        if any(each.address == own for each in addresses):
            print(f"Gloo's interface is {os.environ.setdefault('GLOO_SOCKET_IFNAME', interface)}")


def _train(assignment: Assignment) -> None:
    """What each Train worker runs. Rank 0 reports the epochs, and any rank reports its own failure."""
    train_context, channel, key = ray.train.get_context(), assignment.channel(), assignment.key
    context = DistributedContext(
        str(ray.train.torch.get_device()), train_context.get_world_rank(), train_context.get_world_size()
    )
    _calm_gloo()
    ray.get(channel.note_group.remote(key, ray.util.get_current_placement_group()))
    node = ray.get_runtime_context().get_node_id()[:8]
    print(f"TorchTrainer worker {context.rank} of {context.size} runs {key} on node {node}")
    for report in reports_of(assignment, context):
        if isinstance(report, Failure):
            ray.get(channel.fail.remote(key, report))
            return
        own_answer = ray.get(channel.post.remote(key, report)) if context.rank == 0 else None
        go_on = context.collect(own_answer)[0]
        if not go_on:
            return


def _calm_gloo() -> None:
    """On Linux, keep Gloo's network thread from taking the core of a running thread whenever a message comes.

    That slows every exchange when each core has a worker. The thread still runs at once on a core that is idle.
    """
    for thread in Path("/proc/self/task").glob("*"):
        with suppress(OSError):  # the thread has ended, or a sandbox forbids it
            if (thread / "comm").read_text().strip() == "gloo_tcp_loop":
                os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))
