"""How many trials fit on a set of nodes. Tune cannot tell, as it does not see Train's workers."""

import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from emg.errors import InputError
from tuner.spaces.settings import Resources

Node = Mapping[str, float]
"""A machine's resources under Ray's names, such as {"CPU": 8, "GPU": 1}."""

_CGROUP = Path("/sys/fs/cgroup")


def allowed_cores() -> int:
    """How many cores this process may use, which `taskset`, a batch scheduler or a container's quota can limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min(cores, _container_quota())))


def _container_quota() -> float:
    """The processor time, in cores, that cgroups of version 2 or 1 allow."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # without a limit, version 2's quota is "max", and version 1's is -1
            quota, period = (int(word) for name in names for word in (_CGROUP / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf


def this_machine(resources: Resources) -> list[Node]:
    """This machine as a cluster of one node. GPUs are counted only if a trial needs any, as that takes PyTorch."""
    cores = allowed_cores()
    if not resources.gpus:
        return [{"CPU": cores}]
    import torch

    return [{"CPU": cores, "GPU": torch.cuda.device_count()}]


def trials_at_once(resources: Resources, nodes: Iterable[Node]) -> int:
    workers = 0
    for node in nodes:
        # A fraction of a GPU cannot straddle two devices.
        by_gpu = int(node.get("GPU", 0)) * _workers_per_gpu(resources.gpus) if resources.gpus else math.inf
        by_cpu = node.get("CPU", 0) // resources.cpus
        workers += int(min(by_cpu, by_gpu))
    return int(min(workers // resources.workers, resources.concurrency or math.inf))


def fits_this_machine(resources: Resources) -> bool:
    return trials_at_once(resources, this_machine(resources)) > 0


def trials_to_start(resources: Resources, fitting: int, cluster: bool) -> int:
    """How many trials to hand to Ray at once, when `fitting` fit. Those that wait make an autoscaler add nodes."""
    if cluster and resources.wait_for_nodes:
        return resources.concurrency or fitting + 1
    return max(1, fitting)


def _workers_per_gpu(share: float) -> int:
    return int(1 / share + 1e-9)  # the margin absorbs rounding in shares such as 1/3


def check_fits(resources: Resources, nodes: list[Node], cluster: bool) -> None:
    """Refuse a trial that the nodes can never hold, unless the user expects more nodes."""
    if trials_at_once(resources, nodes) or (cluster and resources.wait_for_nodes):
        return
    cpus, gpus = (sum(node.get(kind, 0) for node in nodes) for kind in ("CPU", "GPU"))
    raise InputError(
        f"A trial needs {resources.workers} worker(s), each with {resources.cpus} CPU and {resources.gpus:g} GPU, "
        f"but {'the cluster' if cluster else 'this machine'} has {cpus:g} CPUs and {gpus:g} GPUs. "
        "Lower --workers or --gpus" + (", or set search.wait_for_nodes=true." if cluster else ".")
    )
