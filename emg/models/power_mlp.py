"""A small network over each channel's mean, power, spectrum and steadiness, and the channels' correlations."""

import torch
from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape
from emg.runtime.power_statistics import BANDS, FLOOR


class PowerMLP(Network):
    """One hidden layer over fixed statistics of the window.

    It takes the signal rather than features, so the statistics follow normalisation, alignment and augmentation.
    Steadiness is what best tells a held gesture from daily activity, and convolutions learn it only slowly.
    Trials train a faster form of the same function: see `emg.models.fast`.
    """

    bands: Tensor
    pairs: Tensor

    def __init__(self, shape: Shape, *, width: Count = 128, parts: Count = 8) -> None:
        super().__init__(shape, width, head=False)
        self.parts = max(1, min(parts, shape.length // 2))
        frequencies = shape.length // 2  # without the mean
        band_of = torch.arange(frequencies) * BANDS // frequencies
        self.register_buffer("bands", nn.functional.one_hot(band_of, BANDS).float(), persistent=False)
        rows, columns = torch.triu_indices(shape.channels, shape.channels, 1)
        self.register_buffer("pairs", rows * shape.channels + columns, persistent=False)
        statistics = shape.channels * (4 + BANDS) + len(self.pairs) + 3
        self.layers = nn.Sequential(nn.Linear(statistics, width), nn.GELU(), nn.Dropout(shape.dropout))

    def body(self, inputs: Tensor) -> Tensor:
        with torch.autocast(inputs.device.type, enabled=False):
            statistics = self.statistics(inputs.float())
        return self.layers(statistics)

    def statistics(self, windows: Tensor) -> Tensor:
        """The statistics of `windows` (batch, channels, time), each scaled to vary by about 1."""
        length = windows.shape[2]
        mean = windows.mean(2, keepdim=True)  # near 0 for raw EMG, but most of what an envelope has to tell
        centred = (windows - mean).contiguous()
        power = centred.square().mean(2, keepdim=True) + FLOOR
        unit = centred * power.rsqrt()
        spectrum = torch.view_as_real(torch.fft.rfft(unit)[..., 1:]).square().sum(3) * (2 / length**2)
        correlations = (unit @ unit.mT).flatten(1)[:, self.pairs] / length

        energy = unit.square()
        latest = energy[..., length % self.parts :]
        envelope = (latest.unflatten(2, (self.parts, -1)).mean(3) + 0.05).log()
        unsteadiness = envelope.std(2, correction=0) - 0.5
        peakedness = (energy.square().mean(2) / 3 + 0.05).log()  # the kurtosis, against a Gaussian's
        band_wide = [unsteadiness.mean(1), peakedness.mean(1), envelope.mean(1).std(1, correction=0) - 0.25]
        return torch.cat(
            [
                mean.asinh().flatten(1),
                power.log().flatten(1) / 2,
                (BANDS * spectrum @ self.bands + 0.05).log().flatten(1),
                2 * correlations,
                2 * unsteadiness,
                2 * peakedness,
                6 * torch.stack(band_wide, 1),
            ],
            1,
        )
