"""The time-domain power spectral descriptors (TDPSD), as LibEMG defines them.

By Parseval's theorem, the energies of a signal and of its first two differences are the moments 0, 2 and 4 of its
power spectrum. Each descriptor is a function of those, or of waveform lengths.
"""

from collections.abc import Callable

import numpy as np

from emg.signal.features.time_domain import EPSILON, energy, waveform_length

_POWER = 0.1  # of the transform that evens out the moments' ranges


def orientation(windows: np.ndarray, descriptor: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The feature: how alike the descriptor's logarithm is for the signal and for the signal's log power."""
    of_signal = np.log(np.abs(descriptor(windows)))
    of_log_power = np.log(np.abs(descriptor(np.log(np.square(windows) + EPSILON))))
    return -2 * of_signal * of_log_power / (np.square(of_signal) + np.square(of_log_power))


def moment(signal: np.ndarray, order: int = 0) -> np.ndarray:
    """The spectral moment of order 0, 2 or 4, after the power transform."""
    steps = signal.shape[2] - 1
    root = np.sqrt(energy(np.diff(signal, order // 2)) / steps) if order else np.sqrt(energy(signal)) / steps
    return root**_POWER / _POWER


def second_moment_gap(signal: np.ndarray) -> np.ndarray:
    return moment(signal) - moment(signal, 2)


def fourth_moment_gap(signal: np.ndarray) -> np.ndarray:
    return moment(signal) - moment(signal, 4)


def sparseness(signal: np.ndarray) -> np.ndarray:
    zeroth = moment(signal)
    return np.sqrt(np.abs((zeroth - moment(signal, 2)) * (zeroth - moment(signal, 4)))) / zeroth


def irregularity(signal: np.ndarray) -> np.ndarray:
    return moment(signal, 2) / np.sqrt(moment(signal) * moment(signal, 4))


def waveform_length_ratio(signal: np.ndarray) -> np.ndarray:
    return np.sqrt(waveform_length(signal) / waveform_length(np.diff(signal)))
