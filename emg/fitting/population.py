"""Fitting the `Population`: what the training users have in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from emg.config import Align
from emg.data.recording import is_rest
from emg.data.windows import Windows
from emg.fitting.placement import align_sessions
from emg.runtime.descriptors import KINDS, at_usual_strength, describe, descriptor_orders
from emg.runtime.gaussians import whiteners_of
from emg.runtime.population import Population
from emg.signal.input_cache import InputCache

_WINDOWS_PER_SESSION = 700
_BACKGROUND_WINDOWS = 4000
_FLOOR = 1e-4  # of the population's power
_ROUNDS = 8
_POOLING = 0.5  # of each active gesture's covariance towards their mean
_RIDGE = 0.05  # of a descriptor's variance
LEAST_PERSONAL_VARIANCE = 0.05


class SessionFit(NamedTuple):
    """What the labels tell of each training session, indexed by its number. Other sessions have the usual values."""

    placements: np.ndarray
    baselines: np.ndarray
    amplitudes: np.ndarray
    """Both are per channel as recorded."""


@dataclass
class _Session:
    """A sample of one training session's windows."""

    descriptors: np.ndarray
    gestures: np.ndarray
    baseline: np.ndarray
    amplitude: np.ndarray
    """Per channel, the mean amplitude over its active gestures, each weighed equally."""
    variance: np.ndarray


def fit_population(
    input_cache: InputCache,
    windows: Windows,
    align: Align,
    background: tuple[InputCache, Windows] | None,
    most: int = _WINDOWS_PER_SESSION,
) -> tuple[Population, SessionFit]:
    """Fit the population to the training `windows`, at `most` so many a session, and to any `background` activity."""
    data, channels = input_cache.data, input_cache.data.channels
    active = ~is_rest(np.arange(len(data.description.classes)), data.rest)
    floor = _power_floor(input_cache, windows)
    by_number = windows.grouped_by("session")
    sessions = [_session(input_cache, own, floor, active, most) for own in by_number.values()]
    aligns = align.enabled and input_cache.ring
    placed = _placements(sessions, len(active)) if aligns and align.train_users else np.zeros(len(sessions), int)
    orders = descriptor_orders(channels)[placed]

    def aligned(per_channel: list[np.ndarray]) -> np.ndarray:
        return np.take_along_axis(np.array(per_channel), orders[:, :channels], axis=1)

    # A session of rest alone tells nothing of its wearer's strength, so it is taken to have the usual one.
    telling = np.array([active[each.gestures].any() for each in sessions])
    if not telling.any():
        telling[:] = True
    log_amplitudes = np.log(aligned([each.amplitude for each in sessions]))
    usual = log_amplitudes[telling].mean(0)
    amplitude, baseline = np.exp(usual), aligned([each.baseline for each in sessions]).mean(0)
    strengths = np.where(telling[:, None], log_amplitudes - usual, 0)
    variances = np.array([each.variance / each.amplitude**2 for each in sessions])
    evened = [
        at_usual_strength(each.descriptors[:, order], strength)
        for each, order, strength in zip(sessions, orders, strengths, strict=True)
    ]
    descriptors, gestures = np.concatenate(evened), np.concatenate([each.gestures for each in sessions])
    ridge = _RIDGE * np.diag(np.repeat(descriptors.var(0).reshape(KINDS, -1).mean(1), channels) + 1e-6)
    means, covariances, pooled = _gesture_moments(descriptors, gestures, active)
    if background:
        other_cache, other_windows = background
        other = describe(other_cache.sampled(other_windows, _BACKGROUND_WINDOWS)[0], floor)[0]
        if aligns:  # how the band was worn for it is unknown, so it is taken under every placement
            other = other[:, descriptor_orders(channels)].reshape(-1, other.shape[1])
        means, covariances = np.vstack([means, other.mean(0)]), np.concatenate([covariances, [_covariance(other)]])

    within = _within_person(evened, [each.gestures for each in sessions], active) + 1e-6 * np.eye(len(ridge))
    total_variances, axes = scipy.linalg.eigh(pooled + ridge, within + _RIDGE * np.diag(within.diagonal()))
    population = Population(
        aligns=np.array(aligns),
        power_floor=np.array(floor),
        amplitude=amplitude,
        baseline=baseline,
        unit=np.array(variances[telling].mean() ** -0.5),
        active=active,
        activity=_fit_activity(np.concatenate([each.descriptors[:, :channels] for each in sessions]), active[gestures]),
        spreads=_spreads(within[:channels, :channels]),
        means=means,
        whiteners=whiteners_of(covariances + ridge),
        personal_axes=axes,
        personal_variances=np.maximum(total_variances - 1, LEAST_PERSONAL_VARIANCE),
    )
    count, numbers = len(data.sessions), list(by_number)
    fit = SessionFit(np.zeros(count, np.int64), np.tile(baseline, (count, 1)), np.tile(amplitude, (count, 1)))
    fit.placements[numbers] = placed
    fit.baselines[numbers] = [each.baseline for each in sessions]
    fit.amplitudes[np.array(numbers)[telling]] = np.array([each.amplitude for each in sessions])[telling]
    return population, fit


def training_placements(input_cache: InputCache, windows: Windows) -> np.ndarray:
    """The placement that aligns each session of the data set, as `fit_population` finds it."""
    data, by_number = input_cache.data, windows.grouped_by("session")
    active = ~is_rest(np.arange(len(data.description.classes)), data.rest)
    floor, placed = _power_floor(input_cache, windows), np.zeros(len(data.sessions), np.int64)
    sessions = [_session(input_cache, own, floor, active, _WINDOWS_PER_SESSION) for own in by_number.values()]
    placed[list(by_number)] = _placements(sessions, len(active))
    return placed


def _power_floor(input_cache: InputCache, windows: Windows) -> float:
    return _FLOOR * input_cache.sampled(windows, _WINDOWS_PER_SESSION)[0].var(1, dtype=float).mean() + 1e-30


def _session(input_cache: InputCache, windows: Windows, floor: float, active: np.ndarray, most: int) -> _Session:
    samples, ranges = input_cache.sampled(windows, most)
    gestures = ranges["gesture"]
    descriptors, resting = describe(samples, floor)[0], ~active[gestures]
    amplitudes = np.exp(descriptors[:, : samples.shape[2]])
    made = np.unique(gestures if resting.all() else gestures[~resting])
    amplitude = np.mean([amplitudes[gestures == gesture].mean(0) for gesture in made], axis=0)
    baseline = (samples[resting] if resting.any() else samples).mean((0, 1), dtype=float)
    return _Session(descriptors, gestures, baseline, amplitude, np.square(samples - baseline).mean((0, 1)) + floor)


def _placements(sessions: list[_Session], classes: int) -> np.ndarray:
    """Per session, the placement under which its gestures' mean descriptors are nearest to the other sessions'."""
    channels = len(sessions[0].amplitude)
    orders = descriptor_orders(channels)
    made = np.array([np.bincount(each.gestures, minlength=classes) > 0 for each in sessions])
    patterns: np.ndarray = np.zeros((len(sessions), classes, KINDS, channels))
    for session, gesture in np.argwhere(made):
        own = sessions[session].descriptors[sessions[session].gestures == gesture]
        patterns[session, gesture] = own.mean(0).reshape(KINDS, channels)
    patterns[:, :, 0] -= patterns[:, :, 0].mean(-1, keepdims=True)  # effort tells nothing of the placement
    patterns /= patterns[made].std(0).mean(-1, keepdims=True) + 1e-9
    patterns = patterns.reshape(len(sessions), classes, -1)

    def nearness(session: int, total: np.ndarray) -> np.ndarray:
        others = made.sum(0) - made[session]
        common = made[session] & (others > 0)
        usual = total[common] / others[common, None]
        return -np.square(patterns[session, common][:, orders] - usual[:, None]).sum((0, 2))

    return align_sessions(len(sessions), lambda session, at: patterns[session][:, orders[at]], nearness, _ROUNDS)[0]


def _covariance(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(0)
    return centred.T @ centred / len(values)


def _gesture_moments(
    descriptors: np.ndarray, gestures: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gesture's mean and covariance, and the active gestures' mean covariance.

    A gesture that training lacks gets the moments of all windows.
    """
    groups = [descriptors[gestures == each] if each in gestures else descriptors for each in range(len(active))]
    covariances = np.array([_covariance(group) for group in groups])
    pooled = covariances[active].mean(0)
    covariances[active] += _POOLING * (pooled - covariances[active])
    return np.array([group.mean(0) for group in groups]), covariances, pooled


def _within_person(descriptors: list[np.ndarray], gestures: list[np.ndarray], active: np.ndarray) -> np.ndarray:
    """The mean covariance of one active gesture within one session."""
    groups = [
        own[labels == gesture]
        for own, labels in zip(descriptors, gestures, strict=True)
        for gesture in np.unique(labels[active[labels]])
    ]
    return np.mean([_covariance(group) for group in groups or descriptors], axis=0)


def _spreads(covariance: np.ndarray) -> np.ndarray:
    """The scales of pattern and of level under which two draws from `covariance` are usually 1 apart."""
    channels = len(covariance)
    level = covariance.sum() / channels
    pattern = (covariance.trace() - level) / max(1, channels - 1)
    return np.sqrt(2 * channels * np.array([max(pattern, 1e-6), level]))


def _fit_activity(log_amplitudes: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Sorting the channels makes the regression the same under every placement. Without rest, all is active."""
    if active.all() or not active.any():
        return np.append(np.zeros(log_amplitudes.shape[1]), np.inf)
    from sklearn.linear_model import LogisticRegression  # slow to import, and few trials need it

    regression = LogisticRegression(class_weight="balanced", solver="newton-cholesky")
    regression.fit(np.sort(log_amplitudes, axis=1), active)
    return np.append(regression.coef_[0], regression.intercept_)
