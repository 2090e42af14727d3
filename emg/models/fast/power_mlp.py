"""PowerMLP, with its statistics computed by matrix products, and for many batches at once."""

import math
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
import torch
from torch import Tensor
from torch.linalg import vector_norm

from emg.models.fast.kernels import PooledDropout
from emg.models.network import Shape
from emg.models.power_mlp import PowerMLP
from emg.runtime.power_statistics import BANDS, FLOOR, power_statistics

_LONGEST_BY_PRODUCT = 64  # samples: for longer windows the FFT is quicker than a product with the Fourier basis


class FastPowerMLP(PowerMLP):
    """PowerMLP with the windows along the last axis of every statistic, where short sums are quick."""

    gains_from_bfloat16 = False
    shares_batches = True
    chunk_values = 2048 * 8 * 40

    basis: Tensor
    """(time, 2 · frequencies): the cosine and sine of each frequency, for short windows."""
    band_sums: Tensor
    """(bands, 2 · frequencies): what each squared Fourier coefficient adds to each band."""
    part_means: Tensor
    """(parts, time): the weight of each sample in the mean of each part."""

    def __init__(self, shape: Shape, **options: Any) -> None:
        super().__init__(shape, **options)
        self.layers[2] = PooledDropout(shape.dropout)
        length, part_length = shape.length, shape.length // self.parts
        if length <= _LONGEST_BY_PRODUCT:
            angles = torch.arange(length).outer(torch.arange(1, length // 2 + 1)).double() * (2 * math.pi / length)
            basis = torch.stack([angles.cos(), angles.sin()], 2).flatten(1).float()
            self.register_buffer("basis", basis, persistent=False)
        band_sums = self.bands.T.repeat_interleave(2, 1) * (2 * BANDS / length**2)
        self.register_buffer("band_sums", band_sums, persistent=False)
        part_of = (torch.arange(length) - length % self.parts) // part_length
        self.register_buffer("part_means", (part_of == torch.arange(self.parts)[:, None]) / part_length, False)

    def precomputed(self, inputs: Tensor) -> Tensor:
        return self.statistics(inputs).contiguous()

    def body(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs) if inputs.ndim == 2 else super().body(inputs)

    def logits_of_few(self, windows: np.ndarray) -> np.ndarray:
        """The logits in evaluation on the CPU, without PyTorch."""
        hidden = _linear(self.layers[0], power_statistics(windows, self.parts))
        return _linear(self.classifier, hidden * scipy.special.ndtr(hidden))  # GELU

    def statistics(self, windows: Tensor) -> Tensor:
        batch, channels, length = windows.shape
        windows = windows.contiguous()
        mean = windows.mean(2, keepdim=True)
        centred = windows - mean
        power = vector_norm(centred, dim=2, keepdim=True).square() / length + FLOOR
        unit = centred * power.rsqrt()
        products = (unit @ unit.mT).flatten(1).T.index_select(0, self.pairs)

        rows = unit.flatten(0, 1)
        if length <= _LONGEST_BY_PRODUCT:
            coefficients = rows @ self.basis
        else:
            coefficients = torch.view_as_real(torch.fft.rfft(rows)[:, 1:]).flatten(1)
        bands = (self.band_sums @ coefficients.square_().T + 0.05).log().view(BANDS, batch, channels)

        energy = rows * rows
        envelope = (self.part_means @ energy.T + 0.05).log().view(self.parts, batch, channels)
        unsteadiness = _deviation(envelope).T - 0.5
        peakedness = (vector_norm(energy, dim=1).square() / (3 * length) + 0.05).log().view(batch, channels).T
        band_wide = [unsteadiness.mean(0), peakedness.mean(0), _deviation(envelope.mean(2)) - 0.25]
        return torch.cat(
            [
                mean.asinh().flatten(1).T,
                power.log().flatten(1).T / 2,
                bands.permute(2, 0, 1).flatten(0, 1),
                products * (2 / length),
                2 * unsteadiness,
                2 * peakedness,
                6 * torch.stack(band_wide),
            ]
        ).T


def _linear(layer: Any, inputs: np.ndarray) -> np.ndarray:
    return inputs @ layer.weight.detach().numpy().T + layer.bias.detach().numpy()


def _deviation(values: Tensor) -> Tensor:
    """The standard deviation over the first axis. On a CPU, `Tensor.std` takes many times as long."""
    centred = values - values.mean(0)
    return (centred * centred).mean(0).clamp(min=1e-30).sqrt()  # the root of 0 has no gradient
