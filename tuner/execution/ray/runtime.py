"""The one place that starts or joins Ray. Call `start_ray` or `configure_ray` before anything imports Ray."""

import logging
import os
import re
import secrets
import sysconfig
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from emg.errors import InputError, RunError
from tuner.execution.capacity import Node, allowed_cores
from tuner.execution.ray import internals
from tuner.proxies import bypass_proxy_on_loopback

_PATIENCE_S = 300  # for each step of Ray's start-up; its own limits of 15 to 60 s are too short on a loaded machine

# Environment variables for any Ray, unless the user has set them.
_DEFAULTS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AIR_NEW_OUTPUT": "0",  # the newer one announces 2⁶³ − 1 trials and a scratch folder, even with verbose=0
    "RAY_COLOR_PREFIX": "0",
    "RAY_DEDUP_LOGS": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would build each worker a new Python environment
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",  # every epoch is checkpointed anyway
    "RAY_TRAIN_METRICS_ENABLED": "0",
    "RAY_TRAIN_ENABLE_PRINT_PATCH": "0",  # it doubles every line in the log
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # resuming starts from our records, not from Tune's pickles
    "TUNE_MAX_PENDING_TRIALS_PG": "1000",  # the runner limits concurrency itself
}
# Environment variables for a private Ray, whatever the user has set for their clusters.
_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this makes every process take 127.0.0.1
    "RAY_AUTH_MODE": "token",
    "RAY_enable_worker_prestart": "0",  # except for `WarmWorkers`
    "RAY_prestart_worker_first_driver": "0",
    # Nothing reads a private Ray's metrics or its history of tasks.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_pipe_based_agent_to_parent_health_check": "1",  # an agent's input closes when its raylet ends
    "RAY_gcs_server_port_wait_time_s": str(_PATIENCE_S),
    "RAY_worker_register_timeout_seconds": str(_PATIENCE_S),
    "RAY_agent_register_timeout_ms": str(_PATIENCE_S * 1000),
}
REAL_HOME = "EMG_TUNE_REAL_HOME"
TOKEN_HELP = (
    "Put the cluster's token in the variable RAY_AUTH_TOKEN or in ~/.ray/auth_token, "
    "and set RAY_AUTH_MODE to 'token', or to 'disabled' if the cluster has none."
)


@dataclass(frozen=True)
class WarmWorkers:
    """Workers that start with a private Ray and load PyTorch at once. They become Tune's first actors."""

    count: int
    cpus: int


def start_ray(
    address: str | None, scratch: Path, modules: dict[str, Any] | None = None, warm: WarmWorkers | None = None
) -> None:
    """Join the cluster at `address` and send it `modules`, or start a private Ray with its files in `scratch`."""
    configure_ray(not address)
    if address:
        _join(address, modules)
    else:
        _start_private(scratch, warm)


@cache
def configure_ray(private: bool) -> None:
    """Set the environment variables that Ray reads on import, for a `private` Ray or for joining a cluster."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    bypass_proxy_on_loopback()
    if private:
        loopback = "lo" if Path("/sys/class/net").exists() else "lo0"
        for meant_for_clusters in ("RAY_AUTH_TOKEN_PATH", "RAY_RUNTIME_ENV_HOOK"):
            os.environ.pop(meant_for_clusters, None)
        os.environ.update(_PRIVATE, RAY_AUTH_TOKEN=secrets.token_hex(32))
        os.environ.update({REAL_HOME: str(Path.home())}, GLOO_SOCKET_IFNAME=loopback, NCCL_SOCKET_IFNAME=loopback)
    elif os.environ.get("RAY_AUTH_TOKEN") and not _is_inside_job():  # a job has its cluster's mode
        os.environ.setdefault("RAY_AUTH_MODE", "token")  # or Ray 2.56 would not use it


def private_home(folder: Path) -> Path:
    """Make a home folder for a Ray head. Without this file in its home, it queries cloud metadata addresses."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return folder


def restore_home() -> None:
    """Undo a head's private home folder in a process that it started, so that credentials and caches are found."""
    if home := os.environ.get(REAL_HOME):
        os.environ["HOME"] = home


def cluster_nodes() -> list[Node]:
    """The resources of each live node."""
    import ray

    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def on_this_node(actor_class: type, **options: Any) -> Any:
    """The class as that of a Ray actor that runs beside this process and takes none of the cores that trials need."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    return ray.remote(actor_class).options(num_cpus=0, scheduling_strategy=here, **options)


def _start_private(scratch: Path, warm: WarmWorkers | None) -> None:
    """The home folder and the variables of `_PRIVATE` keep it on loopback, with or without any shortcut."""
    cores, count = allowed_cores(), 0
    inherited = {"HOME": str(private_home(scratch / "home")), "RAY_TMPDIR": str(scratch)}
    if warm and internals.can_start_workers_ahead() and not _is_inside_job():  # whose environment actors would need
        count = min(warm.count, cores // warm.cpus)
        inherited |= {
            "RAY_enable_worker_prestart": "1",
            "RAY_preload_python_modules": "tuner.execution.ray.preload",
            "RAY_num_workers_soft_limit": str(count),  # or Ray might end them as idle, just before they are needed
            "OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", str(warm.cpus)),  # Ray would set it after the imports
        }
    internals.start_lean(_PATIENCE_S, count)
    try:
        with _environment_with(inherited):
            _init(
                address="local",
                num_cpus=cores,
                include_dashboard=False,
                log_to_driver=True,
                object_store_memory=256 << 20,  # only checkpoints pass through it
            )
    except TimeoutError as error:
        raise RunError(f"Ray did not start ({error}); the machine may be short of processor time or memory") from error
    if count:
        internals.run_tune_actors_in_any_worker()


def _init(**options: Any) -> None:
    """Call `ray.init` from the standard library's folder.

    Workers look for modules in that call's working folder first, where a user's `emg.py` would hide our package.
    """
    import ray

    with chdir(sysconfig.get_path("stdlib")):
        ray.init(logging_level=logging.WARNING, **options)


def _is_inside_job() -> bool:
    """Whether Ray's Jobs API started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


@contextmanager
def _environment_with(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _join(address: str, modules: dict[str, Any] | None) -> None:
    import ray

    if os.environ.get("RAY_ADDRESS") == "local":  # with `auto`, it would make Ray start a head of its own
        del os.environ["RAY_ADDRESS"]
    if token_file := os.environ.get("RAY_AUTH_TOKEN_PATH"):  # `_init` changes the working folder
        os.environ["RAY_AUTH_TOKEN_PATH"] = str(Path(token_file).absolute())
    passed_on = [internals.SWITCH, *(name for name in _DEFAULTS if name.startswith("RAY_TRAIN"))]
    train_settings = {name: os.environ[name] for name in passed_on if name in os.environ}
    environment: dict[str, object] = {"env_vars": train_settings}
    if modules and not _is_inside_job():  # a job has brought them along
        environment |= modules
    try:
        _init(address=address, runtime_env=environment)
    except ray.exceptions.AuthenticationError:
        raise InputError(f"{address}: the cluster's token is missing or wrong. {TOKEN_HELP}") from None
    except (ConnectionError, RuntimeError) as error:  # Ray 2.56 hides both other causes in a ConnectionError
        versions = re.findall(r"Ray: (\S+)\s+Python: (\S+)", f"{error} {error.__context__}")
        if len(versions) != 2:
            if isinstance(error, RuntimeError):
                raise
            raise InputError(f"{address}: no Ray cluster answers there, or it refuses the token ({error}).") from None
        there, here = (f"Ray {ray_version} on Python {python}" for ray_version, python in versions)
        raise InputError(
            f"{address}: the cluster runs {there}, and this machine {here}. Give --address http://HEAD:8265, "
            "through which they may differ, or install the cluster's versions."
        ) from None
