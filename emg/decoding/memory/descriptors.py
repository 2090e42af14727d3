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
    centred = windows - windows.mean(1, keepdims=True, dtype=float)
    amplitude = np.sqrt(np.square(centred).mean(1) + power_floor)
    unit = centred / amplitude[:, None]
    with_next_sample = (unit[:, 1:] * unit[:, :-1]).mean(1)
    with_next_channel = (unit * np.roll(unit, -1, axis=2)).mean(1)
    return np.hstack([np.log(amplitude), with_next_sample, with_next_channel])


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
