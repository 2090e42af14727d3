"""The statistics of `emg.models.power_mlp` in NumPy. On a stream's few windows, PyTorch's calls cost far more."""

from functools import cache

import numpy as np

BANDS = 4
FLOOR = 1e-6


def power_statistics(windows: np.ndarray, parts: int) -> np.ndarray:
    """What `PowerMLP.statistics` gives for `windows` (batch, channels, time)."""
    batch, channels, length = windows.shape
    over_time, band_sums, part_means, pairs = _weights(channels, length, parts)
    mean = windows @ over_time
    centred = windows - mean
    power = np.square(centred) @ over_time + FLOOR
    unit = centred / np.sqrt(power)
    correlations = (unit @ unit.swapaxes(1, 2)).reshape(batch, -1).take(pairs, 1) / length
    spectrum = np.ascontiguousarray(np.fft.rfft(unit))  # NumPy 2 keeps the layout of `unit`, which may not allow a view
    bands = np.log(np.square(spectrum.view(float)) @ band_sums + 0.05)

    energy = np.square(unit)
    envelope = np.log(energy @ part_means + 0.05)
    envelope = np.concatenate([envelope, envelope.sum(1, keepdims=True) / channels], axis=1)  # lastly the band's
    envelope -= envelope.sum(2, keepdims=True) / parts
    deviations = np.sqrt(np.square(envelope).sum(2) / parts)
    unsteadiness = deviations[:, :-1] - 0.5
    peakedness = np.log(np.square(energy) @ over_time / 3 + 0.05)[..., 0]
    return np.concatenate(
        [
            np.arcsinh(mean[..., 0]),
            np.log(power[..., 0]) / 2,
            bands.reshape(batch, -1),
            2 * correlations,
            2 * unsteadiness,
            2 * peakedness,
            unsteadiness.sum(1, keepdims=True) * (6 / channels),
            peakedness.sum(1, keepdims=True) * (6 / channels),
            6 * (deviations[:, -1:] - 0.25),
        ],
        axis=1,
        dtype=np.float32,
    )


@cache
def _weights(channels: int, length: int, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The matrices that average over time, sum each band's squared Fourier coefficients and average each part.

    Lastly, where each pair of channels is in their flattened matrix.
    """
    frequencies, part_length = length // 2, length // parts
    band_of = np.append(-1, np.arange(frequencies) * BANDS // frequencies).repeat(2)  # the mean is in none
    part_of = (np.arange(length) - length % parts) // part_length
    rows, columns = np.triu_indices(channels, 1)
    return (
        np.full((length, 1), 1 / length),
        (band_of[:, None] == np.arange(BANDS)) * (2 * BANDS / length**2),
        (part_of[:, None] == np.arange(parts)) / part_length,
        rows * channels + columns,
    )
