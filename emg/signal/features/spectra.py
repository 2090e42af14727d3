"""Features of a window's Fourier spectrum and of its wavelet bands."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

_BAND_EDGES_HZ = (20, 92, 163, 235, 305, 378, 450)  # of DFTR
_LOG_FLOOR = 1e-10
# The low-pass filter of Daubechies's least asymmetric wavelet with 8 vanishing moments (sym8), and its mirror.
_LOW_PASS = np.array(
    [
        *(-0.0033824159510061256, -0.0005421323317911481, 0.03169508781149298, 0.007607487324917605),
        *(-0.1432942383508097, -0.061273359067658524, 0.4813596512583722, 0.7771857517005235),
        *(0.3644418948353314, -0.05194583810770904, -0.027219029917056003, 0.049137179673607506),
        *(0.003808752013890615, -0.01495225833704823, -0.0003029205147213668, 0.0018899503327594609),
    ]
)
_HIGH_PASS = _LOW_PASS[::-1] * np.resize([-1, 1], len(_LOW_PASS))


def amplitudes(windows: np.ndarray) -> np.ndarray:
    """The spectrum below the Nyquist frequency, of windows that are padded with zeros to a power of two."""
    size = 1 << (windows.shape[2] - 1).bit_length()
    return np.abs(np.fft.rfft(windows, size)[..., : size // 2] / windows.shape[2])


def power(windows: np.ndarray) -> np.ndarray:
    return np.square(amplitudes(windows))


def _frequencies_hz(spectrum: np.ndarray, rate_hz: float) -> np.ndarray:
    return np.arange(spectrum.shape[2]) * rate_hz / 2 / spectrum.shape[2]


def median_frequency(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    total = power(windows).cumsum(2)
    return _frequencies_hz(total, rate_hz)[(total > total[..., -1:] / 2).argmax(2)]


def mean_frequency(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    spectrum = power(windows)
    return spectrum @ _frequencies_hz(spectrum, rate_hz) / spectrum.sum(2)


def peak_frequency(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    spectrum = power(windows)
    return _frequencies_hz(spectrum, rate_hz)[spectrum.argmax(2)]


def second_moment(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    spectrum = power(windows)
    return spectrum @ np.square(_frequencies_hz(spectrum, rate_hz))


def band_amplitudes(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    """The mean amplitude, to the power of 2/3, in each band that ends below the Nyquist frequency."""
    spectrum = amplitudes(windows)
    frequencies = _frequencies_hz(spectrum, rate_hz)
    bands = [(low, high) for low, high in pairwise(_BAND_EDGES_HZ) if high < rate_hz / 2]
    means = np.empty((len(windows), len(bands), windows.shape[1]))
    for band, (low, high) in enumerate(bands):
        means[:, band] = spectrum[..., (low < frequencies) & (frequencies < high)].mean(2)
    return means.reshape(len(windows), len(bands) * windows.shape[1]) ** (2 / 3)


def of_wavelet_bands(windows: np.ndarray, rate_hz: float, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A statistic of the squared coefficients in each band, from the lowest, which ends between 2 and 4 Hz."""
    batch, channels, length = windows.shape
    approximation, bands = windows.reshape(-1, length).T, list[np.ndarray]()
    for _ in range(math.floor(math.log2(rate_hz / 4))):
        low_pass, high_pass = _wavelet_step(len(approximation))
        bands.insert(0, high_pass @ approximation)
        approximation = low_pass @ approximation
    return np.hstack([statistic(np.square(band.T)).reshape(batch, channels) for band in (approximation, *bands)])


@lru_cache(maxsize=64)
def _wavelet_step(length: int) -> list[Any]:
    """One level of the transform as two sparse matrices. Each mirrors the signal's ends, filters it and halves it."""
    from scipy.sparse import csr_array

    taps = len(_LOW_PASS)
    mirrored = np.pad(np.arange(length), taps - 1, mode="symmetric")
    outputs, tap = np.indices(((length + taps - 1) // 2, taps)).reshape(2, -1)
    samples = mirrored[2 * outputs + taps - tap]
    return [csr_array((weights[tap], (outputs, samples))) for weights in (_LOW_PASS, _HIGH_PASS)]


def log_sum(squares: np.ndarray) -> np.ndarray:
    return np.log(squares.sum(-1) + _LOG_FLOOR)


def log_variance(squares: np.ndarray) -> np.ndarray:
    return np.log(squares.var(-1) + _LOG_FLOOR)


def log_waveform_length(squares: np.ndarray) -> np.ndarray:
    return log_sum(np.abs(np.diff(squares)))


def entropy(squares: np.ndarray) -> np.ndarray:
    """As in LibEMG, it is undefined if a coefficient is zero."""
    probabilities = squares / squares.sum(-1, keepdims=True)
    return -(probabilities * np.log(probabilities)).sum(-1)
