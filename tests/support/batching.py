"""Batches and augmentations one at a time, on the CPU."""

import torch

from emg.training.augment import Augmenter, _mixing
from emg.training.distributed import DistributedContext


def epoch(training, config, balanced, seed):
    """The inputs (batch, time, columns), gestures and users of each global batch of an epoch."""
    for inputs, gestures, users in training.batches(config, balanced, seed, DistributedContext()):
        yield from zip(inputs.mT, gestures, users, strict=True)


def augmented(windows, augment, generator):
    _, length, channels = windows.shape
    return Augmenter(augment, channels, length, generator, DistributedContext()).augmented(windows)


def rotated(windows, electrodes):
    """Turn each window's ring by its number of `electrodes`, mixing neighbours for a fraction."""
    return windows @ _mixing(torch.ones_like(windows[:, 0]), None, electrodes).mT
