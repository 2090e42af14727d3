"""The private parts of Ray that tuner/execution/ray/internals.py uses. Nothing here starts Ray."""

import importlib
import inspect
import re
from functools import reduce

import pytest
from running import ROOT

INTERNALS = ROOT / "tuner/execution/ray/internals.py"
# A module, a name in it, and what we rely on in its source.
RELIED_ON = [
    ("ray", "init", ['"_node_ip_address"', '"_temp_dir"']),
    ("ray._private.worker", "connect", ["job_config._py_driver_sys_path.extend(code_paths)"]),
    ("ray._private.utils", "get_num_cpus", []),
    ("ray._private.services", "get_node", ["(gcs_address, node_id)"]),
    ("ray._private.services", "start_raylet", ["utils.get_dashboard_dependency_error()", "start_ray_process("]),
    ("ray._private.services", "start_raylet", ["--num_prestart_python_workers=", "--dashboard_agent_command="]),
    ("ray._private.services", "start_raylet", ["--runtime_env_agent_command="]),
    ("ray.tune.execution.class_cache", "_ActorClassCache.get", ["DEFAULT_ENV_VARS", "ENV_VARS_TO_PROPAGATE"]),
    ("ray._private.node", "Node.__init__", ["self.start_ray_processes()", "except RuntimeError"]),
    ("ray._private.node", "Node.start_head_processes", ["self.start_monitor(", "self.start_api_server("]),
    ("ray._private.node", "Node", ["def dead_processes(", "def gcs_address(", "def node_id("]),
    ("ray._private.node", "Node.get_session_dir_path", []),
    ("ray._private.node", "Node.start_raylet", ["self._ray_params.runtime_env_agent_port"]),
    ("ray.dashboard.agent", "", ["persist_port", "METRICS_AGENT_PORT_NAME", "METRICS_EXPORT_PORT_NAME"]),
    ("ray.dashboard.agent", "", ["DASHBOARD_AGENT_LISTEN_PORT_NAME", "Write -1 to indicate"]),
    ("ray._private.runtime_env.constants", "", ['"RAY_JOB_CONFIG_JSON_ENV_VAR"']),
    ("ray._private.runtime_env.packaging", "", ["logging.getLogger(__name__)"]),
    ("ray.dashboard.modules.dashboard_sdk", "", ["logging.getLogger(__name__)"]),
    ("ray.air.execution._internal.actor_manager", "RayActorManager._actor_task_failed", ["RayActorError"]),
    ("ray.train.torch", "TorchTrainer._create_default_callbacks", ["PlacementGroupCleanerCallback()"]),
    ("ray.train.v2._internal.execution.callback", "ControllerCallback.after_controller_start", ["train_run_context"]),
    ("ray.train.torch.config", "TorchConfig", ["def backend_cls("]),
    ("ray.train.torch.config", "_TorchBackend.on_start", ["worker_group.execute_single_async("]),
    ("ray.train.torch.config", "_set_torch_distributed_env_vars", ["()"]),
]


@pytest.mark.parametrize(
    ("module", "name", "phrases"), RELIED_ON, ids=[name or module for module, name, _ in RELIED_ON]
)
def test_ray_still_has(module, name, phrases):
    advice = f"This release of Ray has changed {module} {name}. Adapt {INTERNALS.relative_to(ROOT)} to it."
    try:
        source = inspect.getsource(reduce(getattr, filter(None, name.split(".")), importlib.import_module(module)))
    except (ImportError, AttributeError) as error:
        pytest.fail(f"{advice} ({error})")
    assert [phrase for phrase in phrases if phrase not in source] == [], advice


def test_a_report_lost_with_its_node_counts_as_the_actors_death(monkeypatch):
    from ray.air.execution._internal.actor_manager import RayActorManager, TrackedActor, TrackedActorTask
    from ray.exceptions import ObjectLostError, RayActorError

    from tuner.execution.ray.internals import survive_lost_reports

    monkeypatch.setattr(RayActorManager, "_actor_task_failed", RayActorManager._actor_task_failed)  # to restore it
    monkeypatch.setattr(RayActorManager, "_cleanup_actor", lambda *_, **__: None)  # no actor was started
    survive_lost_reports()
    heard = []
    task = TrackedActorTask(TrackedActor(1, on_error=lambda _, error: heard.append(type(error))))
    RayActorManager(None)._actor_task_failed(tracked_actor_task=task, exception=ObjectLostError("00", None, ""))
    assert heard == [RayActorError]


def test_no_other_file_uses_a_private_part():
    private = re.compile(r"\bray(\.\w+)*\._[a-z]|from ray\S* import .*\b_\w|\b_(node_ip_address|temp_dir)\b", re.I)
    assert [path for path in (ROOT / "tuner").rglob("*.py") if private.search(path.read_text())] == [INTERNALS]
