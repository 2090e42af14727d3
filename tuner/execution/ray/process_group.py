"""How the workers of a TorchTrainer connect to each other."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import ray
import ray.train
from ray.train.backend import Backend, BackendConfig
from ray.train.torch import TorchConfig
from torch import distributed


@dataclass
class ProcessGroupConfig(TorchConfig):
    """Train's own set-up, but for where the workers listen."""

    rendezvous_file: Path | None = None
    """Through which workers on one machine find each other. PyTorch's TCP store would listen on every interface."""

    @property
    def backend_cls(self) -> type[Backend]:
        return _Backend


class _Backend(Backend):
    share_cuda_visible_devices = True  # or NCCL could not use the links between a node's GPUs

    def on_start(self, worker_group: Any, backend_config: BackendConfig) -> None:
        assert isinstance(backend_config, ProcessGroupConfig)
        address = None if backend_config.rendezvous_file else worker_group.execute_single(0, _store_address)
        worker_group.execute(_join, backend_config, address)


@cache
def _store_server() -> distributed.TCPStore:
    return distributed.TCPStore(ray.util.get_node_ip_address(), 0, is_master=True, wait_for_workers=False)


def _store_address() -> tuple[str, int]:
    return _store_server().host, _store_server().port


def _join(config: ProcessGroupConfig, store_address: tuple[str, int] | None) -> None:
    context = ray.train.get_context()
    rank, size = context.get_world_rank(), context.get_world_size()
    store: distributed.Store
    if store_address:
        _use_rays_interface()
        store = distributed.TCPStore(*store_address)
    else:
        store = distributed.FileStore(str(config.rendezvous_file), size)
    os.environ.setdefault("TORCH_NCCL_ASYNC_ERROR_HANDLING", "1")  # a collective that times out ends its process
    os.environ.update(RANK=str(rank), WORLD_SIZE=str(size), LOCAL_RANK=str(context.get_local_rank()))
    timeout = timedelta(seconds=config.timeout_s)
    distributed.init_process_group(config.backend, store=store, world_size=size, rank=rank, timeout=timeout)
    calm_gloo()


def _use_rays_interface() -> None:
    """Have Gloo listen on the network interface of this node's Ray address, unless the user has named another.

    Gloo would take the address of the host's name. On many systems that is loopback, which other nodes cannot reach.
    """
    own = ray.util.get_node_ip_address()
    for interface, addresses in psutil.net_if_addrs().items():
        if any(each.address == own for each in addresses):
            print(f"Gloo's interface is {os.environ.setdefault('GLOO_SOCKET_IFNAME', interface)}")


def calm_gloo() -> None:
    """On Linux, keep Gloo's network thread from taking the core of a running thread whenever a message comes.

    That slows every exchange when each core has a worker. The thread still runs at once on a core that is idle.
    """
    for thread in Path("/proc/self/task").glob("*"):
        with suppress(OSError):  # the thread has ended, or a sandbox forbids it
            if (thread / "comm").read_text().strip() == "gloo_tcp_loop":
                os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))
