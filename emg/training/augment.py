"""Augmentation of normalised windows, on any device. Time jitter is part of choosing the windows, in `batches`.

Each window's random numbers are drawn first, on the CPU. What becomes of a window thus depends neither on the device
nor on the worker that augments it.
"""

import torch
from torch import Tensor
from torch.linalg import vector_norm

from emg.config import Augment
from emg.devices import to_device
from emg.training.distributed import DistributedContext

_NOISE_STARTS = 1 << 18
Draws = dict[str, Tensor]
"""The random numbers of each augmentation that is switched on, by its name, each shaped (steps, windows, ...)."""


class Augmenter:
    """Augments windows of `channels` by `length` for one epoch, several batches at a time.

    Where the "channels" are features, `turns` holds their order under each whole turn of the ring.
    """

    def __init__(
        self,
        augment: Augment,
        channels: int,
        length: int,
        generator: torch.Generator,
        context: DistributedContext,
        turns: Tensor | None = None,
    ) -> None:
        self.augment, self.channels, self.generator, self.context = augment, channels, generator, context
        self._turns = None if turns is None else to_device(turns, context.device)
        if augment.noise:  # drawing it afresh would cost more than all the rest, so a window gets a slice of a pool
            pool = torch.randn(_NOISE_STARTS + channels * length, generator=generator)
            self._noise = to_device(pool, context.device).unfold(0, channels * length, 1)

    def draw(self, steps: int, size: int) -> Draws:
        """The random numbers for `steps` global batches of `size` windows."""
        augment, generator, draws = self.augment, self.generator, {}
        per_channel = (steps, size, self.channels, 1)
        if augment.rotation:
            draws["rotation"] = augment.rotation * (2 * torch.rand(steps, size, generator=generator) - 1)
        if augment.gain:
            draws["gain"] = (augment.gain * torch.randn(per_channel, generator=generator)).exp()
        if augment.noise:
            draws["noise"] = torch.randint(_NOISE_STARTS, (steps, size), generator=generator)
        if augment.channel_dropout:
            draws["channel_dropout"] = torch.rand(per_channel, generator=generator) >= augment.channel_dropout
        return draws

    def apply(self, windows: Tensor, draws: Draws, size: int, scales: Tensor, orders: Tensor | None = None) -> Tensor:
        """Augment `windows` (steps, windows, channels, time), which are this worker's shard of batches of `size`.

        Their channels are first multiplied by `scales` and put into `orders`, both (steps, windows, channels). With
        the rotation and the gain, that makes one matrix per window, and so takes a single pass over the samples.
        """
        if orders is None and "rotation" not in draws:
            windows = windows * (scales[..., None] * draws.get("gain", 1))
        elif self._turns is not None:  # a matrix over all features would be far larger than the window
            features = _turned_features(windows[..., 0] * scales, orders, draws.get("rotation"), self._turns)
            windows = features[..., None] * draws.get("gain", 1)
        else:
            mixing = _mixing(scales, orders, draws.get("rotation"))
            windows = (mixing * draws["gain"] if "gain" in draws else mixing) @ windows
        if "noise" in draws:  # relative to the global batch, so that one value suits every scaling
            energies = self.context.summed(vector_norm(windows, dim=3, keepdim=True).square().sum((1, 2), keepdim=True))
            levels = self.augment.noise * (energies / (size * self._noise.shape[1])).sqrt()
            windows.addcmul_(self._noise.index_select(0, draws["noise"].flatten()).view(windows.shape), levels)
        if "channel_dropout" in draws:
            windows *= draws["channel_dropout"].to(windows.dtype)
        return windows

    def augmented(self, windows: Tensor) -> Tensor:
        """One batch of `windows` (batch, time, channels) on the CPU, augmented."""
        size = len(windows)
        return self.apply(windows.mT[None], self.draw(1, size), size, windows.new_ones(1, size, self.channels))[0].mT


def _mixing(scales: Tensor, orders: Tensor | None, electrodes: Tensor | None) -> Tensor:
    """Per window, the matrix that scales its channels, reorders them, and turns the ring by `electrodes`."""
    channels = scales.shape[-1]
    index = torch.arange(channels, device=scales.device)
    orders = index.expand(scales.shape) if orders is None else orders
    electrodes = scales.new_zeros(scales.shape[:-1]) if electrodes is None else electrodes
    whole = electrodes.floor()[..., None]
    fraction = electrodes[..., None] - whole
    nearer = orders.gather(-1, (index - whole.long()) % channels)
    matrix = scales.new_zeros(*scales.shape, channels)
    for sources, weight in ((nearer, 1 - fraction), (nearer.roll(1, -1), fraction)):
        matrix.scatter_add_(-1, sources[..., None], (weight * scales.gather(-1, sources))[..., None])
    return matrix


def _turned_features(features: Tensor, orders: Tensor | None, electrodes: Tensor | None, turns: Tensor) -> Tensor:
    """`features` put into `orders` and turned by `electrodes`. A fraction mixes the two nearest whole turns."""
    if orders is not None:
        features = features.gather(-1, orders)
    if electrodes is None:
        return features
    whole = electrodes.floor()
    nearer, further = (features.gather(-1, turns[(-whole.long() - more) % len(turns)]) for more in (0, 1))
    return nearer.lerp(further, (electrodes - whole)[..., None])
