"""Templates: where one wearer's labelled gestures lay on the day of their calibration, and how far they may move."""

from collections.abc import Mapping

import numpy as np
import scipy  # its slow submodules load on first use

from emg.runtime.descriptors import KINDS, descriptor_orders
from emg.runtime.tracking import Templates

_SYMMETRY = 0.5  # of the covariance towards its mean over all placements, which a few seconds estimate far better
_RIDGE = 0.1  # of a descriptor's variance
_EFFORT = 0.1  # the standard deviations of log amplitude: between repetitions,
_STRENGTH, _CONTACT = 0.3, 0.15  # and between days, for the whole band and for one electrode
_DRIFT = 0.05  # the variance between days of all else, as a fraction of that within a gesture
_TIE_BREAK = 1e-5  # most axes drift equally, so without this the processor's rounding would choose them
_OWN_SPREAD = 0.5  # how far a gesture's variances go from the pooled ones to its own
_REST_VARIANCE, _REST_LEVEL_VARIANCE = 1.5, 2.0  # rest between gestures is less still than rest that is asked for


def fit_templates(
    shown: Mapping[int, np.ndarray],
    confusions: np.ndarray,
    rest: int | None,
    channels: int,
    ring: bool,
    power_floor: float,
) -> Templates:
    """The templates of the gestures `shown`, each as descriptors. Ready-made features have 0 `channels`."""
    classes, size = len(confusions), next(iter(shown.values())).shape[1]
    means, variances = np.zeros((classes, size)), np.ones((classes, size))
    for gesture, own in shown.items():
        means[gesture] = own.mean(0)
    centred = {gesture: own - means[gesture] for gesture, own in shown.items()}
    within = np.mean([own.T @ own / len(own) for own in centred.values()], axis=0)
    if ring:
        orders = descriptor_orders(channels)
        within += _SYMMETRY * (sum(within[np.ix_(order, order)] for order in orders) / len(orders) - within)
    if channels:
        usual = np.repeat(within.diagonal().reshape(KINDS, -1).mean(1), channels) + 1e-4
    else:  # a feature may be constant within each gesture, or in all
        usual = within.diagonal() + 0.01 * means[list(shown)].var(0)
        usual[usual == 0] = 1
    within += _RIDGE * np.diag(usual)
    daily = _DRIFT * within + _TIE_BREAK * np.diag(usual)
    within[:channels, :channels] += _EFFORT**2
    daily[:channels, :channels] += _STRENGTH**2 + _CONTACT**2 * np.eye(channels)
    daily_variances, axes = scipy.linalg.eigh(daily, within)
    for gesture, own in centred.items():
        variances[gesture] += _OWN_SPREAD * (np.square(own @ axes).mean(0) - 1)
    if rest is not None and channels:
        variances[rest] = _REST_VARIANCE
        variances[rest, -1] += _REST_LEVEL_VARIANCE  # the axis that moves most from day to day is the level
    known = np.isin(np.arange(classes), list(shown))
    return Templates(np.array(ring), np.array(power_floor), known, means, axes, variances, daily_variances, confusions)
