"""The ways of wearing a ring of electrodes, and the choice between them for a new wearer.

Whatever has evidence on a wearer's placement gives it here, as a log-likelihood for each: the electrodes' power, the
memory's descriptors, a calibration's templates, or the classifier's view of labelled repetitions.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

MOST_NATS = 8
"""The most log-likelihood that one window can hold against a placement, so that an odd one decides little."""


@cache
def placements(channels: int) -> np.ndarray:
    """The channel order of each placement, shaped (2 · channels, channels).

    The rotations come first, and then the mirrored rotations. Placement 0 leaves the channels as they are.
    """
    index = np.arange(channels)
    return np.concatenate([index[:, None] + index, index[:, None] - index]) % channels


@cache
def composed(first: int, then: int, channels: int) -> int:
    """The placement that reorders the channels as these two do in turn."""
    orders = placements(channels)
    return int((orders[first][orders[then]] == orders).all(1).argmax())


class PlacementPrior(NamedTuple):
    """The prior log odds of placement 0, of the two that are an electrode away, and of each that is not mirrored."""

    unmoved: float
    slipped: float = 0
    unmirrored: float = 0

    def added_to(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """The log posterior, but for a constant, for each row of `log_likelihoods` (..., placements)."""
        return log_likelihoods + _log_odds(self, log_likelihoods.shape[-1])

    def likeliest(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """The maximum a posteriori placement for each row of `log_likelihoods` (..., placements)."""
        return self.added_to(log_likelihoods).argmax(-1)

    def posterior(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """The probability of each placement, by Bayes' rule."""
        scores = self.added_to(log_likelihoods)
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()


@cache
def _log_odds(prior: PlacementPrior, count: int) -> np.ndarray:
    """`count` is 1 for electrodes that form no ring."""
    log_odds, channels = np.zeros(count), count // 2
    if channels:
        log_odds[[1, channels - 1]] = prior.slipped
        log_odds[0] = prior.unmoved
        log_odds[:channels] += prior.unmirrored
    return log_odds
