"""Features of a window's samples and their differences. Windows are (batch, channels, time), in float64."""

from collections.abc import Callable

import numpy as np

EPSILON = np.finfo(float).eps
_WILLISON_THRESHOLD = 0.002  # LibEMG's default


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum over time of the products."""
    return np.einsum("bct,bct->bc", first, second)


def energy(windows: np.ndarray) -> np.ndarray:
    return dot(windows, windows)


def root_mean_square(windows: np.ndarray) -> np.ndarray:
    return np.sqrt(energy(windows) / windows.shape[2])


def mean_absolute_value(windows: np.ndarray) -> np.ndarray:
    return np.abs(windows).mean(2)


def mean_absolute_value_slope(windows: np.ndarray) -> np.ndarray:
    """The change in the mean absolute value from the window's first half to its second."""
    half = round(windows.shape[2] / 2)
    return mean_absolute_value(windows[..., half : 2 * half]) - mean_absolute_value(windows[..., :half])


def waveform_length(windows: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(windows)).sum(2)


def zero_crossings(windows: np.ndarray) -> np.ndarray:
    """A passage through a sample of exactly zero does not count."""
    signs = np.sign(windows)
    return (signs[..., 1:] * signs[..., :-1] < 0).sum(2)


def slope_sign_changes(windows: np.ndarray) -> np.ndarray:
    """A flat step counts as a change."""
    steps = np.diff(windows)
    return (steps[..., 1:] * steps[..., :-1] <= 0).sum(2)


def willison_amplitude(windows: np.ndarray) -> np.ndarray:
    return (np.abs(np.diff(windows)) > _WILLISON_THRESHOLD).sum(2)


def l_scale(windows: np.ndarray) -> np.ndarray:
    """The second L-moment, a weighted sum of the sorted samples."""
    count = windows.shape[2]
    return np.sort(windows, axis=2) @ (np.linspace(-1, 1, count) / count)


def mean_square_root(windows: np.ndarray) -> np.ndarray:
    """The modulus of the mean complex root, without complex numbers."""
    roots = np.sqrt(np.abs(windows))
    positive = dot(roots, windows > 0)
    return np.hypot(positive, roots.sum(2) - positive) / windows.shape[2]


def standardised_moment(windows: np.ndarray, order: int) -> np.ndarray:
    """The skewness for order 3 and the kurtosis for 4. It is undefined where the samples differ only by rounding."""
    mean = windows.mean(2)
    centred = windows - mean[..., None]
    squares = np.square(centred)
    variance = squares.mean(2)
    moment = (squares * centred ** (order - 2)).mean(2)
    return np.where(variance > np.square(EPSILON * mean), moment / variance ** (order / 2), np.nan)


def slope_power(windows: np.ndarray) -> np.ndarray:
    """The energy of the first differences, per sample of the window."""
    return energy(np.diff(windows)) / windows.shape[2]


def mobility(windows: np.ndarray) -> np.ndarray:
    """Hjorth's mobility."""
    return np.sqrt(energy(np.diff(windows)) / energy(windows))


def complexity(windows: np.ndarray) -> np.ndarray:
    """Hjorth's complexity. LibEMG 2.0 sums its numerator over the batch, so its windows leak into each other."""
    return mobility(np.diff(windows))


def peak_average_power(windows: np.ndarray) -> np.ndarray:
    return np.sqrt(energy(windows)) / complexity(windows)


def normalised_slope_ratio(windows: np.ndarray) -> np.ndarray:
    """The energy of the first differences, over that of the second differences and that of the samples."""
    return energy(np.diff(windows)) / (energy(np.diff(windows, 2)) * energy(windows))


def phasor_distances(windows: np.ndarray, amplitude: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Put each channel's amplitude at its angle on a ring, and measure the distance between each pair of channels.

    Gives the distances' logarithms, then those of their ratios to the same distances of the first differences.
    """
    channels = windows.shape[1]
    directions = np.exp(2j * np.pi * np.arange(channels) / channels)
    first, second = np.triu_indices(channels, 1)

    def distances(signal: np.ndarray) -> np.ndarray:
        phasors = amplitude(signal) * directions
        return np.abs(phasors[:, first] - phasors[:, second])

    of_samples = distances(windows)
    return np.log(np.hstack([of_samples, of_samples / distances(np.diff(windows))]))
