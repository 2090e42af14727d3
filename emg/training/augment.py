"""Augmentation of normalised windows, shaped (batch, time, channels). Time jitter is in the batch maker."""

import torch
from torch import Tensor

from emg.config import Augment


def augmented(windows: Tensor, augment: Augment, generator: torch.Generator) -> Tensor:
    batch, _, channels = windows.shape
    if augment.rotation:
        windows = rotated(windows, augment.rotation * (2 * torch.rand(batch, generator=generator) - 1))
    if augment.gain:
        windows = windows * (augment.gain * torch.randn(batch, 1, channels, generator=generator)).exp()
    if augment.noise:  # relative to the batch, so that one value suits every scaling
        level = augment.noise * windows.square().mean().sqrt()
        windows = windows + level * torch.randn(windows.shape, generator=generator)
    if augment.channel_dropout:
        windows = windows * (torch.rand(batch, 1, channels, generator=generator) >= augment.channel_dropout)
    return windows


def rotated(windows: Tensor, electrodes: Tensor) -> Tensor:
    """Turn each window's ring by its number of `electrodes`, mixing neighbours for a fraction."""
    channels = windows.shape[2]
    index = torch.arange(channels)
    distance = (index - index[:, None] - electrodes[:, None, None]) % channels
    return windows @ (1 - torch.minimum(distance, channels - distance)).clamp(min=0)
