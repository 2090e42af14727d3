"""Borrowing from other cohorts for the population. A few own users show little of how people differ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from emg.config import Align
from emg.data.windows import Windows
from emg.fitting.population import LEAST_PERSONAL_VARIANCE, SessionFit, fit_population
from emg.runtime.descriptors import descriptor_orders
from emg.runtime.gaussians import whiteners_of
from emg.runtime.population import Population
from emg.shared_work import BETWEEN_TRIALS, digest
from emg.signal.input_cache import InputCache

_WINDOWS_PER_SESSION = 250


class CohortFit(NamedTuple):
    """An outside cohort, fitted by itself in the placement in which it is stored."""

    population: Population
    fit: SessionFit
    sessions: np.ndarray
    has: np.ndarray
    """Per gesture, whether the cohort recorded it."""


def fit_cohorts(input_cache: InputCache, windows: Windows) -> list[CohortFit]:
    """The cohorts that have some of `windows`. They depend on no fold, so a process fits each of them once."""
    data, found = input_cache.data, []
    for cohort in data.cohorts:
        ranges = windows.ranges[np.isin(windows.ranges["user"], data.positions(cohort.users))]
        if len(ranges):
            key = "cohort", input_cache.identity, digest(ranges)
            found.append(BETWEEN_TRIALS.once(key, partial(_fit_cohort, input_cache, ranges)))
    return found


def _fit_cohort(input_cache: InputCache, ranges: np.ndarray) -> CohortFit:
    population, fit = fit_population(input_cache, Windows(ranges), Align(), None, _WINDOWS_PER_SESSION)
    has = np.bincount(ranges["gesture"], minlength=len(population.active)) > 0
    return CohortFit(population, fit, np.unique(ranges["session"]), has)


def strengths(own: Population, cohorts: Sequence[CohortFit], placement: int) -> tuple[np.ndarray, np.ndarray]:
    """Each outside session's baseline and amplitude (sessions, channels), as if it held all the own gestures.

    An amplitude is a mean over gestures, so a cohort that lacks the weak ones would otherwise seem strong.
    """
    channels = len(own.amplitude)
    as_stored = descriptor_orders(channels)[placement, :channels].argsort()
    usual = np.exp(own.means[: len(own.active), as_stored])
    baselines, amplitudes = cohorts[0].fit.baselines.copy(), cohorts[0].fit.amplitudes.copy()
    for cohort in cohorts:
        common = own.active & cohort.has
        factor = usual[own.active].mean(0) / usual[common].mean(0) if common.any() else 1
        baselines[cohort.sessions] = cohort.fit.baselines[cohort.sessions]
        amplitudes[cohort.sessions] = cohort.fit.amplitudes[cohort.sessions] * factor
    return baselines, amplitudes


def borrowed(own: Population, cohorts: Sequence[CohortFit], placement: int, weight: float) -> Population:
    """`own`, with the shape and spread of each active gesture moved by `weight` towards the cohorts'.

    The wearers' usual strength, placement and rest stay those of the own cohort.
    """
    channels, gestures = len(own.amplitude), len(own.active)
    order = descriptor_orders(channels)[placement]
    cohorts = [cohort for cohort in cohorts if (cohort.has & own.active).any()]
    if not (cohorts and weight):
        return own
    means, covariances = own.means.copy(), _covariances(own)
    their_means = np.array([cohort.population.means[:, order] for cohort in cohorts])
    their_covariances = np.array([_covariances(cohort.population)[:, order][:, :, order] for cohort in cohorts])
    has = np.array([cohort.has & own.active for cohort in cohorts])
    for theirs, common in zip(their_means, has, strict=True):  # what all gestures have in common is the lab's own
        theirs += (own.means[:gestures] - theirs)[common].mean(0)
    for gesture in np.flatnonzero(has.any(0)):
        means[gesture] += weight * (their_means[has[:, gesture], gesture].mean(0) - means[gesture])
        covariances[gesture] += weight * (their_covariances[has[:, gesture], gesture].mean(0) - covariances[gesture])

    theirs = np.mean([_between_people(cohort.population)[order][:, order] for cohort in cohorts], axis=0)
    within = np.linalg.inv(own.personal_axes @ own.personal_axes.T)
    variances, axes = scipy.linalg.eigh((1 - weight) * _between_people(own) + weight * theirs, within)
    return replace(
        own,
        means=means,
        whiteners=whiteners_of(covariances),
        personal_axes=axes,
        personal_variances=np.maximum(variances, LEAST_PERSONAL_VARIANCE),
    )


def _covariances(population: Population) -> np.ndarray:
    factors = np.linalg.inv(population.whiteners)
    return np.asarray(factors @ factors.swapaxes(1, 2))


def _between_people(population: Population) -> np.ndarray:
    """The covariance of a gesture's mean descriptor from person to person."""
    from_axes = np.linalg.inv(population.personal_axes)
    return np.asarray(from_axes.T * population.personal_variances @ from_axes)
