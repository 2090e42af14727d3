"""All the checks of one machine that trains."""

import socket
import tempfile
from pathlib import Path

import torch

from emg.data.simulate import simulate
from emg.data.store import DataSet
from emg.files import cache_folder
from emg.training.distributed import DistributedContext
from tuner.doctor import throughput
from tuner.doctor.findings import Check, NodeFindings
from tuner.doctor.gpus import gpu_checks, visible_gpus
from tuner.doctor.parts import part_checks
from tuner.doctor.storage import folder_check
from tuner.store.provenance import versions


def examine_node(cores: int, gpus: int | None = None) -> NodeFindings:
    """Check this machine, using up to `cores` cores. `gpus` is the number that Ray counts here, if it is a node."""
    torch.set_num_threads(1)
    node = NodeFindings(name=socket.gethostname(), versions=versions())
    usable_gpus = 0 if gpus == 0 else visible_gpus()
    cores_per_device = max(1, cores // max(1, usable_gpus))
    with tempfile.TemporaryDirectory(prefix="emg-tune-doctor-", ignore_cleanup_errors=True) as scratch:
        data = simulate(scratch, users=8, reps=2, seconds=1.5)
        # This comes before this process uses a GPU, as some clusters let only one process do so at a time.
        speed, node.throughput = throughput.measure(Path(scratch), "cuda" if usable_gpus else "cpu", cores_per_device)
        of_gpus = gpu_checks(gpus)
        node.device = "cuda" if of_gpus[0].status == "ok" else "cpu"
        cache = folder_check("cache", cache_folder(), "Set EMG_TUNE_CACHE to another folder.")
        node.checks = [*of_gpus, cache, *_training_checks(data, node.device), speed]
    if usable_gpus and node.throughput:
        node.trials_per_gpu = throughput.trials_per_gpu(node.throughput)
        node.advice = throughput.sharing_advice(node.trials_per_gpu, cores_per_device)
    return node


def _training_checks(data: DataSet, device: str) -> list[Check]:
    precisions = ["float32", "bfloat16"] if DistributedContext(device).uses_bfloat16("auto") else ["float32"]
    precision = Check(name="precision", status="ok", detail=f"`precision: auto` is {precisions[-1]} on {device}")
    return [precision, *part_checks(data, device, precisions)]
