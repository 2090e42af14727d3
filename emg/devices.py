"""Using a device well: copying to it without waiting, and sparing a CPU's threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

FEW_WINDOWS = 16
"""On no more than this, as a stream has, calling PyTorch and waking its threads cost more than the arithmetic."""


def staged(tensor: Tensor, device: str | torch.device) -> Tensor:
    """A CPU `tensor` in memory that `device` can read by itself: for CUDA, that is pinned memory."""
    return tensor.contiguous().pin_memory() if torch.device(device).type == "cuda" else tensor


def to_device(tensor: Tensor, device: str | torch.device) -> Tensor:
    """A CPU `tensor` on `device`. The copy is queued behind the device's work, and the caller goes on."""
    return staged(tensor, device).to(device, non_blocking=True)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep PyTorch to one thread meanwhile. On a busy machine, each operation would wait for the slowest of several."""
    if (threads := torch.get_num_threads()) == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
