"""Examines every node of a Ray cluster at once. Call `start_ray` before importing this module."""

import time
from typing import Any

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from tuner.doctor.findings import Check, NodeFindings, Status
from tuner.execution.ray.runtime import restore_home

_RESERVING_S = 5
_EXAMINING_S = 600


def examine_nodes() -> list[NodeFindings]:
    """Each live node's findings. A node is reserved whole, so that no trial is disturbed or spoils a measurement."""
    nodes = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeManagerAddress"])
    groups = {node["NodeID"]: _reserve(node) for node in nodes if node["Resources"].get("CPU")}
    try:
        deadline = time.monotonic() + _RESERVING_S
        tasks = {
            key: _start(group) for key, group in groups.items() if group.wait(max(1, int(deadline - time.monotonic())))
        }
        deadline = time.monotonic() + _EXAMINING_S
        found = []
        for node in nodes:
            if node["NodeID"] in tasks:
                findings = _findings(tasks[node["NodeID"]], deadline)
            elif node["NodeID"] in groups:
                findings = _unexamined(
                    "warning", "not examined, as other work holds its CPUs or GPUs. Try again later."
                )
            else:
                findings = _unexamined("skipped", "it offers Ray no CPU, so no trial runs on it")
            findings.name = f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']})"
            found.append(findings)
        return found
    finally:
        for group in groups.values():
            ray.util.remove_placement_group(group)


def _reserve(node: dict[str, Any]) -> Any:
    bundle = {kind: amount for kind, amount in node["Resources"].items() if kind in ("CPU", "GPU")}
    return ray.util.placement_group([bundle], bundle_label_selector=[{"ray.io/node-id": node["NodeID"]}])


def _start(group: Any) -> Any:
    (bundle,) = group.bundle_specs
    cores, gpus = int(bundle["CPU"]), int(bundle.get("GPU", 0))
    # With `max_calls`, the worker process ends afterwards, and so gives its GPU memory back.
    task = ray.remote(num_cpus=cores, num_gpus=gpus, max_retries=0, max_calls=1)(_examine)
    return task.options(scheduling_strategy=PlacementGroupSchedulingStrategy(group)).remote(cores, gpus)


def _examine(cores: int, gpus: int) -> str:
    restore_home()
    from tuner.doctor.node import examine_node

    return examine_node(cores, gpus).model_dump_json()


def _findings(task: Any, deadline: float) -> NodeFindings:
    try:
        return NodeFindings.model_validate_json(ray.get(task, timeout=max(0, deadline - time.monotonic())))
    except ray.exceptions.GetTimeoutError:
        return _unexamined("failed", f"its checks did not end in {_EXAMINING_S} s")
    except ray.exceptions.RayTaskError as error:
        cause = str(error).strip().rpartition("\n")[2]
        return _unexamined("failed", f"its checks could not run ({cause}). Are emg-tune's libraries there?")
    except ray.exceptions.RayError as error:
        return _unexamined("failed", f"the process that ran its checks died ({type(error).__name__})")


def _unexamined(status: Status, reason: str) -> NodeFindings:
    return NodeFindings(name="", checks=[Check(name="node", status=status, detail=reason)])
