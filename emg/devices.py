"""Copying to a device without waiting for it."""

import torch
from torch import Tensor


def staged(tensor: Tensor, device: str | torch.device) -> Tensor:
    """A CPU `tensor` in memory that `device` can read by itself: for CUDA, that is pinned memory."""
    return tensor.contiguous().pin_memory() if torch.device(device).type == "cuda" else tensor


def to_device(tensor: Tensor, device: str | torch.device) -> Tensor:
    """A CPU `tensor` on `device`. The copy is queued behind the device's work, and the caller goes on."""
    return staged(tensor, device).to(device, non_blocking=True)
