"""Checks that PyTorch sees a node's GPUs, and can compute on each."""

from functools import partial
from pathlib import Path

import torch

from emg.errors import RunError
from tuner.doctor.findings import Check, attempted, cause_of
from tuner.formatting.words import counted


def visible_gpus() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def gpu_checks(expected: int | None) -> list[Check]:
    """One check per GPU, or one that says why there is none. `expected` is the number that Ray counts on the node."""
    if expected == 0:
        return [Check(name="GPU", status="skipped", detail="Ray counts none on this node")]
    found = visible_gpus()
    checks = [attempted(f"GPU {index}", partial(_try_gpu, index)) for index in range(found)]
    if expected and found < expected:
        cause = "Start Ray with the right --num-gpus." if found else _why_no_cuda()
        detail = f"Ray counts {counted(expected, 'GPU')}, but PyTorch sees {found}. {cause}"
        return [*checks, Check(name="GPU", status="failed", detail=detail)]
    if not found and _has_nvidia_device():
        return [Check(name="GPU", status="warning", detail=f"PyTorch sees none of this machine's. {_why_no_cuda()}")]
    return checks or [Check(name="GPU", status="skipped", detail="this machine has no NVIDIA GPU")]


def _has_nvidia_device() -> bool:
    return any(Path("/dev").glob("nvidia[0-9]*"))


def _why_no_cuda() -> str:
    if torch.version.cuda is None:
        return f"PyTorch {torch.__version__} is built without CUDA. Install a CUDA build."
    try:
        torch.cuda.init()
    except Exception as error:
        return f"PyTorch is built for CUDA {torch.version.cuda}, which does not start: {cause_of(error)}"
    return "Check CUDA_VISIBLE_DEVICES."


def _try_gpu(index: int) -> str:
    gpu = torch.cuda.get_device_properties(index)
    described = f"{gpu.name}, compute capability {gpu.major}.{gpu.minor}, CUDA {torch.version.cuda}"
    try:
        ones = torch.ones(8, 8, device=f"cuda:{index}")
        total = (ones @ ones).sum().item()
    except RuntimeError as error:
        raise RunError(
            f"{described}: cannot compute ({cause_of(error)}). This PyTorch has kernels for "
            f"{', '.join(torch.cuda.get_arch_list())}; if the GPU is not among them, install a build that has it."
        ) from None
    if total != 8**3:
        raise RunError(f"{described}: a matrix product gave {total}, not {8**3}.")
    free, size = torch.cuda.mem_get_info(index)
    return f"{described}, {free / 1e9:.1f} of {size / 1e9:.1f} GB free"
