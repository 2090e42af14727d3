"""Shortcuts through Ray's private parts. Each only saves time, and without it Ray's public way gives the same results.

A shortcut is taken only if the installed Ray's source still has what it relies on. `EMG_TUNE_RAY_SHORTCUTS=0` turns all
of them off. Each function imports what it needs, because Ray reads its environment variables on import.
"""

import importlib.util
import logging
import os
import socket
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

SWITCH = "EMG_TUNE_RAY_SHORTCUTS"
_REQUESTS = ("_send_resource_request", "_maybe_send_resource_request", "_cancel_resource_request")
RELIED_ON = {
    "lean start": {
        "_private/node.py": [
            *("self.start_monitor(", "self.start_api_server(", "self.start_ray_processes()", "except RuntimeError"),
            *("def dead_processes(", "def gcs_address(", "def node_id(", "def get_session_dir_path("),
            "self._ray_params.runtime_env_agent_port",
        ],
        "_private/services.py": [
            *("def get_node(gcs_address, node_id)", "def start_ray_process(", "utils.get_dashboard_dependency_error()"),
            *("--num_prestart_python_workers=", "--dashboard_agent_command=", "--runtime_env_agent_command="),
        ],
        "dashboard/agent.py": [
            *("persist_port", "METRICS_AGENT_PORT_NAME", "METRICS_EXPORT_PORT_NAME"),
            *("DASHBOARD_AGENT_LISTEN_PORT_NAME", "Write -1 to indicate"),
        ],
    },
    "workers ahead": {
        "tune/execution/class_cache.py": ["DEFAULT_ENV_VARS.copy()", "in ENV_VARS_TO_PROPAGATE:"],
    },
    "lost report": {
        "air/execution/_internal/actor_manager.py": [
            "self, tracked_actor_task: TrackedActorTask, exception: Exception",
            *("class RayActorManager", "def _actor_task_failed(", "isinstance(exception, RayActorError)"),
        ],
    },
    "no helper actors": {
        "train/v2/api/data_parallel_trainer.py": [
            "def _initialize_and_run_controller(self, **controller_init_kwargs)",
            *("callbacks=self._create_default_callbacks()", "scaling_policy=create_scaling_policy("),
        ],
        "train/v2/_internal/execution/callback.py": ["class ControllerCallback(", "def after_controller_start("],
        "train/v2/_internal/execution/scaling_policy/scaling_policy.py": [f"def {name}(self)" for name in _REQUESTS],
        "train/v2/_internal/execution/worker_group/state.py": ["_shutdown_sync_actor(self.sync_actor)"],
        "train/v2/_internal/execution/worker_group/worker_group.py": ["sync_actor = SynchronizationActor.options("],
        "train/v2/_internal/execution/worker_group/worker.py": [
            'dataset_shard_provider: Optional["DatasetShardProvider"] = None'
        ],
    },
}
"""Per shortcut and file of Ray's, the phrases that it relies on."""

_LEFT_OUT_SERVICES = ("start_monitor", "start_api_server")
_LEFT_OUT_CALLBACKS = ("DatasetsCallback", "PlacementGroupCleanerCallback")
_SHELL = "/bin/sh"
_IDLE_AGENT = f'{_SHELL} -c "read line"'  # it waits until the raylet closes its input
_UNUSED_PORT = -1
_reserved: list[socket.socket] = []


def lacking(shortcut: str) -> list[str]:
    """The phrases that the shortcut relies on and the installed Ray does not have. This imports none of its files."""
    spec = importlib.util.find_spec("ray")
    assert spec and spec.origin
    missing = []
    for name, phrases in RELIED_ON[shortcut].items():
        file = Path(spec.origin).parent / name
        source = file.read_text("utf-8") if file.exists() else ""
        missing += [phrase for phrase in phrases if phrase not in source]
    return missing


@cache
def _is_open(shortcut: str) -> bool:
    if os.environ.get(SWITCH) == "0":
        return False
    if missing := lacking(shortcut):
        print(f"Going without the shortcut '{shortcut}', since this release of Ray lacks `{missing[0]}`", flush=True)
    return not missing


def _can_start_lean() -> bool:
    return _is_open("lean start") and Path(_SHELL).exists()


def can_start_workers_ahead() -> bool:
    """Whether `start_lean` can start workers that `run_tune_actors_in_any_worker` then puts to use."""
    return _can_start_lean() and _is_open("workers ahead")


def start_lean(patience_s: float, workers_ahead: int) -> None:
    """Have the next `ray.init` start only the processes that a private Ray needs, and `workers_ahead` workers."""
    if _can_start_lean():
        _leave_out_services()
        _adjust_raylet(workers_ahead)
        _start_patiently(patience_s)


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


def quieten_job_uploads() -> None:
    """Keep the Jobs client from logging each package that it uploads. If its loggers are renamed, it logs them."""
    for name in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(name).setLevel(logging.ERROR)


def retry_only_the_lost_report() -> None:
    """Have Tune treat a report that is lost with its node as the death of its actor.

    Tune would give up, and the runner start it again, with every running trial going back to its last checkpoint.
    """
    if not _is_open("lost report"):
        return
    from ray.air.execution._internal.actor_manager import RayActorManager
    from ray.exceptions import ObjectLostError, RayActorError

    task_failed = RayActorManager._actor_task_failed

    def task_failed_or_lost(self: Any, tracked_actor_task: Any, exception: Exception) -> None:
        if isinstance(exception, ObjectLostError):
            exception = RayActorError(error_msg="Its report was lost with its node.")
        task_failed(self, tracked_actor_task, exception)

    RayActorManager._actor_task_failed = task_failed_or_lost


def without_helper_actors(trainer_class: Any) -> Any:
    """The class of a Train trainer, without four actors that each take a process and seconds to start.

    Two are Ray Data's, and share out its data sets and the cluster's resources. One serves `ray.train.report`, which we
    do not call. The fourth frees the workers' resources if the controller dies, which the `TrainerPool` does too.
    """
    if not _is_open("no helper actors"):
        return trainer_class

    class LeanTrainer(trainer_class):
        def _initialize_and_run_controller(self, *, callbacks: list[Any], scaling_policy: Any, **others: Any) -> Any:
            for name in _REQUESTS:  # an autoscaler sees the workers' placement group anyway
                setattr(scaling_policy, name, lambda: None)
            kept = [each for each in callbacks if type(each).__name__ not in _LEFT_OUT_CALLBACKS]
            kept.append(_no_synchronisation_actor())
            return super()._initialize_and_run_controller(callbacks=kept, scaling_policy=scaling_policy, **others)

    return LeanTrainer


class _NoActor:
    """Stands for an actor class, and for its handle."""

    def options(self, **_: object) -> "_NoActor":
        return self

    remote = options


def _no_synchronisation_actor() -> Any:
    """A callback that keeps Train's controller from starting the actor behind `ray.train.report`."""
    from ray.train.v2._internal.execution.callback import ControllerCallback

    class NoSynchronisationActor(ControllerCallback):
        def after_controller_start(self, *_: object, **__: object) -> None:
            from ray.train.v2._internal.execution.worker_group import state, worker_group

            worker_group.SynchronizationActor = _NoActor()
            state._shutdown_sync_actor = lambda _: None

    return NoSynchronisationActor()
