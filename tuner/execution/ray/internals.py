"""Every use of Ray's private parts. They are why Ray is held to one minor version.

tests/tuner/execution/test_internals.py says which of them a new release has moved. Each function imports what it
needs, because Ray reads its environment variables on import, and because the driver must not import PyTorch.
"""

import logging
import os
import socket
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

_LEFT_OUT_SERVICES = ("start_monitor", "start_api_server")
_IDLE_AGENT = '/bin/sh -c "read line"'  # it waits until the raylet closes its input
_UNUSED_PORT = -1
_reserved: list[socket.socket] = []


def container_cores() -> int:
    """The number of cores as Ray counts them, which honours a container's quota but not the process's affinity."""
    from ray._private.utils import get_num_cpus

    return get_num_cpus()


def init_on_loopback(scratch: Path, patience_s: float, workers_ahead: int, **options: Any) -> None:
    """Call `ray.init` with `options` for a new Ray that listens on loopback and keeps its files in `scratch`.

    Only `runtime.start_ray` may call this, as it first keeps Ray from querying cloud metadata addresses.
    """
    import ray

    _leave_out_services()
    _adjust_raylet(workers_ahead)
    _start_patiently(patience_s)
    ray.init(address="local", _node_ip_address="127.0.0.1", _temp_dir=str(scratch), job_config=job_config(), **options)


class _StaysEmpty(list[str]):
    def extend(self, _: object) -> None:
        pass


def job_config() -> Any:
    """The config of a job whose workers do not look for modules in the driver's working folder first.

    Ray would have them do so, and a user's `emg.py` there would hide our package.
    """
    from ray.job_config import JobConfig

    config = JobConfig()
    config._py_driver_sys_path = _StaysEmpty()
    return config


def _leave_out_services() -> None:
    """A private Ray needs no autoscaler, nor the process that, without a dashboard, only reports usage.

    Ray would wait seconds for them, and `ray.init` has no argument to leave them out.
    """
    from ray._private.node import Node

    for starter in _LEFT_OUT_SERVICES:
        setattr(Node, starter, lambda *_, **__: None)


def _adjust_raylet(workers_ahead: int) -> None:
    """Have the raylet start `workers_ahead` workers, not one per core, and only the agents that are needed.

    Each agent costs a second or two of processor time. One serves the dashboard, and the other builds runtime
    environments, of which workers started ahead have none. The raylet insists on some process in their place.
    """
    from ray._private import services, utils

    start_process = services.start_ray_process
    flags = {"--num_prestart_python_workers": workers_ahead, "--dashboard_agent_command": _IDLE_AGENT}
    if workers_ahead:
        flags["--runtime_env_agent_command"] = _IDLE_AGENT

    def start_adjusted(command: list[str], *arguments: Any, **options: Any) -> Any:
        names = [word.partition("=")[0] for word in command]
        adjusted = [
            f"{name}={flags[name]}" if name in flags else word for name, word in zip(names, command, strict=True)
        ]
        return start_process(adjusted, *arguments, **options)

    services.start_ray_process = start_adjusted
    utils.get_dashboard_dependency_error = lambda: None  # it imports the dashboard, only to choose the agent's flags


def _start_patiently(patience_s: float) -> None:
    """Lift two fixed limits that a loaded machine exceeds: 15 s for the raylet's agents, and 30 s for the raylet."""
    from ray._private.node import Node
    from ray._private.services import get_node

    start_processes = Node.start_ray_processes

    def start_and_wait(node: Any) -> None:
        _announce_agent_ports(node)
        start_processes(node)
        deadline = time.monotonic() + patience_s
        while not node.dead_processes() and time.monotonic() < deadline:
            try:
                get_node(node.gcs_address, node.node_id)
                return
            except RuntimeError:  # it has not registered yet
                time.sleep(0.05)
        raise TimeoutError("its raylet died" if node.dead_processes() else f"it was not ready in {patience_s:g} s")

    Node.start_ray_processes = start_and_wait


def _announce_agent_ports(node: Any) -> None:
    """Tell the raylet its agents' ports beforehand. It would otherwise wait for them, and crash after 15 s."""
    from ray._raylet import (
        DASHBOARD_AGENT_LISTEN_PORT_NAME,
        METRICS_AGENT_PORT_NAME,
        METRICS_EXPORT_PORT_NAME,
        persist_port,
    )

    dashboard_agent_ports = (METRICS_AGENT_PORT_NAME, METRICS_EXPORT_PORT_NAME, DASHBOARD_AGENT_LISTEN_PORT_NAME)
    for name in dashboard_agent_ports:  # nothing reads a private Ray's metrics, or submits jobs to it
        persist_port(node.get_session_dir_path(), node.node_id, name, _UNUSED_PORT)
    node._ray_params.runtime_env_agent_port = _reserved_port()


def _reserved_port() -> int:
    """A free port on loopback. Linux lets us hold it, so that only a server that asks for it by number gets it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        _reserved.append(holder)
    else:
        holder.close()
    return port


def run_tune_actors_in_any_worker() -> None:
    """Take away the runtime environment of Tune's actors, for which Ray would start new workers.

    It passes on some of the driver's variables, which a private Ray's workers inherit anyway, and one for Lightning.
    """
    from ray.tune.execution import class_cache

    class_cache.DEFAULT_ENV_VARS, class_cache.ENV_VARS_TO_PROPAGATE = {}, set()


def is_inside_job() -> bool:
    """Whether Ray's Jobs API started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def quieten_job_uploads() -> None:
    """Keep the Jobs client from logging each package that it uploads."""
    for name in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(name).setLevel(logging.ERROR)


def survive_lost_reports() -> None:
    """Have Tune treat a lost report as the death of its actor, which is retried, instead of ending the search.

    A large report waits on its worker's node until the driver fetches it, so it is lost if that node dies first.
    """
    from ray.air.execution._internal.actor_manager import RayActorManager
    from ray.exceptions import ObjectLostError, RayActorError

    task_failed = RayActorManager._actor_task_failed

    def task_failed_or_lost(self: Any, tracked_actor_task: Any, exception: Exception) -> None:
        if isinstance(exception, ObjectLostError):
            exception = RayActorError(error_msg="Its report was lost with its node.")
        task_failed(self, tracked_actor_task, exception)

    RayActorManager._actor_task_failed = task_failed_or_lost


def trainer_without_cleaner() -> Any:
    """A TorchTrainer class without Train's placement group cleaner.

    The cleaner costs a process per trial and needs the dashboard. The report channel frees the resources instead.
    """
    from ray.train.torch import TorchTrainer

    class Trainer(TorchTrainer):
        def _create_default_callbacks(self) -> list[Any]:
            callbacks = super()._create_default_callbacks()
            return [each for each in callbacks if type(each).__name__ != "PlacementGroupCleanerCallback"]

    return Trainer


def at_controller_start(action: Callable[[], None]) -> Any:
    """A callback for a RunConfig, which calls `action` in Train's controller."""
    from ray.train.v2._internal.execution.callback import ControllerCallback

    class AtStart(ControllerCallback):
        def after_controller_start(self, train_run_context: Any) -> None:
            action()

    return AtStart()


def torch_config_after(preparation: Callable[[], None], backend: str) -> Any:
    """A TorchConfig whose workers each call `preparation` before they connect to each other."""
    from ray.train.torch.config import TorchConfig, _TorchBackend

    class PreparedBackend(_TorchBackend):
        def on_start(self, worker_group: Any, backend_config: TorchConfig) -> None:
            worker_group.execute(preparation)
            super().on_start(worker_group, backend_config)

    class PreparedConfig(TorchConfig):
        @property
        def backend_cls(self) -> type:
            return PreparedBackend

    return PreparedConfig(backend)


def file_rendezvous_config(backend: str, file: Path) -> Any:
    """A TorchConfig whose workers find each other through `file`, as PyTorch's TCP store listens on every interface."""
    import ray
    from ray.train.torch.config import TorchConfig, _set_torch_distributed_env_vars, _TorchBackend

    class FileBackend(_TorchBackend):
        def on_start(self, worker_group: Any, backend_config: TorchConfig) -> None:
            worker_group.execute(_set_torch_distributed_env_vars)
            size = len(worker_group)
            joining = [
                worker_group.execute_single_async(rank, _join_process_group, backend, file, size, rank)
                for rank in range(size)
            ]
            ray.get(joining)

    class FileConfig(TorchConfig):
        @property
        def backend_cls(self) -> type:
            return FileBackend

    return FileConfig(backend)


def _join_process_group(backend: str, file: Path, size: int, rank: int) -> None:
    from torch import distributed

    store = distributed.FileStore(str(file), size)
    distributed.init_process_group(backend, store=store, world_size=size, rank=rank, timeout=timedelta(minutes=30))
