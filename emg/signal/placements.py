"""What each way of wearing a ring of electrodes does to the order of features."""

from functools import cache

import numpy as np
import scipy  # its slow submodules load on first use

from emg.errors import InputError
from emg.runtime.placement import placements
from emg.signal.features import extract

_PROBE_WINDOWS = 32
_TOLERANCE = 1e-3


@cache
def feature_orders(name: str, channels: int, length: int, rate_hz: float) -> np.ndarray:
    """Per placement, the order of a feature's values that gives the feature of the channels so placed.

    Features lay out their values in many ways, so the orders are found by trying: the feature is computed for random
    windows of `length`, for those turned by one electrode, and for those mirrored. All placements follow from the two.
    """
    rng = np.random.default_rng(0)
    strengths = 10 ** rng.uniform(-3, 0, (_PROBE_WINDOWS, channels, 1))  # so that counts over a threshold differ too
    probe = strengths * rng.normal(size=(_PROBE_WINDOWS, channels, length))

    def values(placement: int) -> np.ndarray:
        return extract(probe[:, placements(channels)[placement]], (name,), rate_hz)[0].T.astype(float)

    unplaced = values(0)
    tree = scipy.spatial.KDTree(unplaced)

    def order(placement: int) -> np.ndarray:
        distances, nearest = tree.query(values(placement))
        sizes = np.linalg.norm(unplaced, axis=1)
        if (distances > _TOLERANCE * (sizes[nearest] + _TOLERANCE * sizes.max())).any():
            raise InputError(
                f"features.set: turning or mirroring the band changes the values of {name}, not only their order, so "
                "it cannot be used with align.enabled, augment.rotation or split.turned_share. Leave it out, or "
                "switch those off."
            )
        return nearest

    one_turn, mirror = order(1), order(channels)
    turns = [np.arange(len(unplaced))]
    for _ in range(channels - 1):
        turns.append(turns[-1][one_turn])
    return np.concatenate([turns, np.array(turns)[:, mirror]])
