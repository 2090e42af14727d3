"""Borrowing from other cohorts for the population. A few own users show little of how people differ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from emg.adaptation.memory.descriptors import descriptor_orders
from emg.adaptation.memory.population import LEAST_PERSONAL_VARIANCE, Population, SessionFit, fit_population
from emg.config import Align
from emg.data.windows import Windows
from emg.shared_work import BETWEEN_TRIALS, digest
from emg.signal.input_cache import InputCache

_WINDOWS_PER_SESSION = 250


class Lender(NamedTuple):
    """An outside cohort, fitted by itself in the placement in which it is stored."""

    population: Population
    fit: SessionFit
    sessions: np.ndarray
    has: np.ndarray
    """Per gesture, whether the cohort recorded it."""


def lenders_of(input_cache: InputCache, windows: Windows) -> list[Lender]:
    """The cohorts that have some of `windows`. They depend on no fold, so a process fits each of them once."""
    data, found = input_cache.data, []
    for cohort in data.cohorts:
        ranges = windows.ranges[np.isin(windows.ranges["user"], data.positions(cohort.users))]
        if len(ranges):
            key = "lender", input_cache.identity, digest(ranges)
            found.append(BETWEEN_TRIALS.once(key, partial(_lender, input_cache, ranges)))
    return found


def _lender(input_cache: InputCache, ranges: np.ndarray) -> Lender:
    population, fit = fit_population(input_cache, Windows(ranges), Align(), None, _WINDOWS_PER_SESSION)
    has = np.bincount(ranges["gesture"], minlength=len(population.active)) > 0
    return Lender(population, fit, np.unique(ranges["session"]), has)


def strengths(own: Population, lenders: Sequence[Lender], placement: int) -> tuple[np.ndarray, np.ndarray]:
    """Each outside session's baseline and amplitude (sessions, channels), as if it held all the own gestures.

    An amplitude is a mean over gestures, so a cohort that lacks the weak ones would otherwise seem strong.
    """
    channels = len(own.amplitude)
    as_stored = descriptor_orders(channels)[placement, :channels].argsort()
    usual = np.exp(own.means[: len(own.active), as_stored])
    baselines, amplitudes = lenders[0].fit.baselines.copy(), lenders[0].fit.amplitudes.copy()
    for lender in lenders:
        shared = own.active & lender.has
        factor = usual[own.active].mean(0) / usual[shared].mean(0) if shared.any() else 1
        baselines[lender.sessions] = lender.fit.baselines[lender.sessions]
        amplitudes[lender.sessions] = lender.fit.amplitudes[lender.sessions] * factor
    return baselines, amplitudes


def borrowed(own: Population, lenders: Sequence[Lender], placement: int, share: float) -> Population:
    """`own`, with the shape and spread of each active gesture moved by `share` towards the lenders'.

    The wearers' usual strength, placement and rest stay those of the own cohort.
    """
    channels, gestures = len(own.amplitude), len(own.active)
    order = descriptor_orders(channels)[placement]
    lenders = [lender for lender in lenders if (lender.has & own.active).any()]
    if not (lenders and share):
        return own
    means, covariances = own.means.copy(), _covariances(own)
    their_means = np.array([lender.population.means[:, order] for lender in lenders])
    their_covariances = np.array([_covariances(lender.population)[:, order][:, :, order] for lender in lenders])
    has = np.array([lender.has & own.active for lender in lenders])
    for theirs, shared in zip(their_means, has, strict=True):  # what all gestures have in common is the lab's own
        theirs += (own.means[:gestures] - theirs)[shared].mean(0)
    for gesture in np.flatnonzero(has.any(0)):
        means[gesture] += share * (their_means[has[:, gesture], gesture].mean(0) - means[gesture])
        covariances[gesture] += share * (their_covariances[has[:, gesture], gesture].mean(0) - covariances[gesture])

    theirs = np.mean([_between_people(lender.population)[order][:, order] for lender in lenders], axis=0)
    within = np.linalg.inv(own.personal_axes @ own.personal_axes.T)
    variances, axes = scipy.linalg.eigh((1 - share) * _between_people(own) + share * theirs, within)
    return replace(
        own,
        means=means,
        whiteners=np.linalg.inv(np.linalg.cholesky(covariances)),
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
