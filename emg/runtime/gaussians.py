"""Gestures as Gaussians: their likelihood, their update from a wearer's windows, and their say in a vote."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_FLOOR = 1e-3  # is added to each probability, so that a likelihood can overrule a classifier that is sure


@dataclass(frozen=True)
class Gaussians:
    """One multivariate Gaussian per gesture."""

    means: np.ndarray
    whiteners: np.ndarray
    """What `whiteners_of` makes of their covariances, shaped (gestures, values, values)."""

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis distances (..., gestures) of `points` (..., values)."""
        stacked, offsets = self._whitening
        white = (points.reshape(-1, len(stacked)) @ stacked).reshape(*points.shape[:-1], *offsets.shape)
        white -= offsets
        return np.einsum("...d,...d->...", white, white)

    @cached_property
    def log_scales(self) -> np.ndarray:
        """The logarithm of each density's factor, but for a constant."""
        return np.log(self.whiteners.diagonal(0, 1, 2)).sum(1)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        stacked = np.ascontiguousarray(np.concatenate(list(self.whiteners)).T)
        return stacked, np.einsum("gij,gj->gi", self.whiteners, self.means)


def whiteners_of(covariances: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factors, which map a Gaussian to one of unit covariance."""
    return np.linalg.inv(np.linalg.cholesky(covariances))


def student_t(squared_distances: np.ndarray, dimensions: int, degrees_of_freedom: float) -> np.ndarray:
    """The log density of Student's t, but for a constant. Its tails are heavy, so one odd window decides little."""
    return -(degrees_of_freedom + dimensions) / 2 * np.log1p(squared_distances / degrees_of_freedom)


def posterior_mean(
    prior_mean: np.ndarray | float, prior_variance: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The conjugate update of a Gaussian's mean from observations of unit variance: its mean and its variance."""
    variance = 1 / (1 / prior_variance + counts)
    return variance * (prior_mean / prior_variance + sums), variance


def reweighted(probabilities: np.ndarray, log_likelihoods: np.ndarray, weight: float) -> np.ndarray:
    """A product of experts: `probabilities` (windows, gestures), times the likelihoods to the power `weight`."""
    log_odds = np.log(probabilities + _FLOOR, dtype=float) + weight * log_likelihoods
    odds = np.exp(np.maximum(log_odds - log_odds.max(1, keepdims=True), -100))
    return odds / odds.sum(1, keepdims=True)
