"""Features of how well a window's samples predict the next: autoregressive models and entropies."""

from collections.abc import Callable

import numpy as np

from emg.signal.features.time_domain import EPSILON, dot, energy

# LibEMG's defaults.
_ORDER = 4
_TEMPLATE_LENGTH = 2
_TOLERANCE = 0.3  # in standard deviations of the window


def _burg(windows: np.ndarray, order: int) -> np.ndarray:
    """The prediction error filter without its leading 1, by Burg's method: (batch, channels, order)."""
    coefficients = np.zeros((*windows.shape[:2], order))
    forward = backward = windows  # the errors of predicting each sample from the earlier ones, and from the later
    for stage in range(order):
        forward, backward = forward[..., 1:], backward[..., :-1]
        error = energy(forward) + energy(backward) + np.finfo(float).tiny
        reflection = (-2 * dot(forward, backward) / error)[..., None]
        earlier = coefficients[..., :stage]
        coefficients[..., : stage + 1] = np.concatenate([earlier + reflection * earlier[..., ::-1], reflection], 2)
        forward, backward = forward + reflection * backward, backward + reflection * forward
    return coefficients


def autoregressive(windows: np.ndarray, order: int = _ORDER) -> np.ndarray:
    return _burg(windows, order).reshape(len(windows), windows.shape[1] * order)


def cepstral(windows: np.ndarray) -> np.ndarray:
    """LibEMG's cepstral coefficients. Its recursion weights all earlier terms by the latest AR coefficient."""
    coefficients = _burg(windows, _ORDER)
    cepstrum = -coefficients
    for term in range(2, _ORDER):
        earlier = cepstrum[..., 1:term] @ (np.arange(1, term) / term)
        cepstrum[..., term] -= coefficients[..., term] * earlier
    return cepstrum.reshape(len(windows), windows.shape[1] * _ORDER)


def sample_entropy(windows: np.ndarray) -> np.ndarray:
    """How much rarer it is for two stretches of the window to match once they are a sample longer."""
    standardised = (windows - windows.mean(2, keepdims=True)) / windows.std(2, keepdims=True)
    shorter, longer = (
        _mean_matches(_templates(standardised, length), lambda distances: distances <= _TOLERANCE)
        / (windows.shape[2] - _TEMPLATE_LENGTH - 1)
        for length in (_TEMPLATE_LENGTH, _TEMPLATE_LENGTH + 1)
    )
    return np.log((shorter + EPSILON) / (longer + EPSILON))


def fuzzy_entropy(windows: np.ndarray) -> np.ndarray:
    """Like the sample entropy, but of stretches less their means, and with a match that fades with distance."""
    width = _TOLERANCE * windows.std(2, keepdims=True)

    def match_rate(length: int) -> np.ndarray:
        templates = _templates(windows, length)
        matches = _mean_matches(templates - templates.mean(0), lambda distances: np.exp(-np.square(distances) / width))
        return matches / (windows.shape[2] - length - 1)

    return np.log((match_rate(_TEMPLATE_LENGTH) + EPSILON) / (match_rate(_TEMPLATE_LENGTH + 1) + EPSILON))


def _templates(windows: np.ndarray, length: int) -> np.ndarray:
    """Every stretch of `length` samples: (length, batch, channels, stretches)."""
    count = max(0, windows.shape[2] - length + 1)
    return np.stack([windows[..., offset : offset + count] for offset in range(length)])


def _mean_matches(templates: np.ndarray, match: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """How many others a template matches, on average over all but the last, by their Chebyshev distances."""
    total, count = np.zeros(templates.shape[1:3]), templates.shape[3] - 1
    for index in range(count):
        distances = np.abs(templates - templates[..., index, None]).max(0)
        total += match(distances).sum(2) - 1
    return total / count
