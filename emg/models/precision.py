"""Computing in bfloat16, on whatever processor there is."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import torch
from torch import nn


@cache
def cpu_has_bfloat16() -> bool:
    """Whether the processor has instructions for bfloat16. An older PyTorch cannot tell, but Linux can."""
    if hasattr(torch.cpu, "get_capabilities"):
        return bool(torch.cpu.get_capabilities().get("avx512_bf16"))
    described = Path("/proc/cpuinfo")
    return described.exists() and "avx512_bf16" in described.read_text().split()


def onednn_has_bfloat16() -> bool:
    """Whether oneDNN, PyTorch's library of CPU kernels, has bfloat16 kernels for this processor."""
    return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()


@contextmanager
def mixed_precision(device_type: str, bfloat16: bool, network: nn.Module | None = None) -> Iterator[None]:
    """Run a forward pass under autocast to bfloat16, if that is asked for.

    PyTorch hands an LSTM to oneDNN before autocast has changed its type, and so fails where oneDNN lacks bfloat16,
    as with AVX2. There oneDNN is switched off meanwhile, which covers any network that holds an LSTM.

    On CUDA, a `network` that holds a recurrent layer stays in float32. Autocast may run cuDNN's recurrent layers in
    float16 whatever type is asked for, and their gradients would then underflow.
    """
    if bfloat16 and device_type == "cuda" and network is not None:
        bfloat16 = not any(isinstance(layer, nn.RNNBase) for layer in network.modules())
    enabled = torch.backends.mkldnn.enabled
    if bfloat16 and device_type == "cpu" and not onednn_has_bfloat16():
        torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
    try:
        with torch.autocast(device_type, torch.bfloat16, bfloat16):
            yield
    finally:
        torch.backends.mkldnn.enabled = enabled
