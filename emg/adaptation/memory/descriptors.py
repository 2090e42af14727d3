"""A window's descriptor: three numbers per channel, which tell both its gesture and where on the arm it lies."""

from functools import cache

import numpy as np

from emg.signal.placements import placements

KINDS = 3


def describe(windows: np.ndarray, power_floor: float) -> np.ndarray:
    """The descriptors (batch, 3 · channels) of `windows` (batch, time, channels).

    They are each channel's log amplitude, then its correlation with its own next sample, which falls as its
    frequencies rise, then its correlation with the next channel. Only the first depends on the wearer's strength.
    `power_floor` is added to each power, so that a silent channel has a logarithm.
    """
    return described_with_means(windows, power_floor)[0]


def described_with_means(windows: np.ndarray, power_floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The descriptors of `windows`, and each channel's mean."""
    length = windows.shape[1]
    centred = windows.transpose(0, 2, 1).astype(float, order="C")  # sums over time are quickest along the last axis
    means = np.einsum("wct->wc", centred) / length
    centred -= means[..., None]
    power = _products(centred, centred) / length + power_floor
    with_next_sample = _products(centred[..., 1:], centred[..., :-1]) / ((length - 1) * power)
    neighbours = np.hstack([_products(centred[:, :-1], centred[:, 1:]), _products(centred[:, -1:], centred[:, :1])])
    with_next_channel = neighbours / (length * np.sqrt(power * np.roll(power, -1, axis=1)))
    return np.hstack([np.log(power) / 2, with_next_sample, with_next_channel]), means


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum over time of the product of two arrays shaped (batch, channels, time)."""
    return np.einsum("wct,wct->wc", first, second)


@cache
def descriptor_orders(channels: int) -> np.ndarray:
    """Per placement, the order of a descriptor's values that describes the window with its channels so placed."""
    orders = placements(channels)
    following = np.roll(orders, -1, axis=1)
    # A pair of neighbours is listed under its first channel, which a mirrored placement reaches second.
    pairs = np.where((orders + 1) % channels == following, orders, following)
    return np.hstack([orders, channels + orders, 2 * channels + pairs])


def at_usual_strength(descriptors: np.ndarray, log_strength: np.ndarray) -> np.ndarray:
    """`descriptors` as they would be for a wearer whose `log_strength` per channel were 0."""
    corrected = descriptors.copy()
    corrected[..., : log_strength.shape[-1]] -= log_strength
    return corrected
