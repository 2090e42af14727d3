"""One wearer's memory, and what follows from it: their strength, their band's placement and their own gestures."""

import math
from typing import NamedTuple

import numpy as np

from emg.config import Config
from emg.decoding.memory.descriptors import KINDS, at_usual_strength, describe, descriptor_orders
from emg.decoding.memory.population import Population
from emg.learner import Learner
from emg.signal.input_cache import gather_windows
from emg.signal.preprocessor import Preprocessor

_PLACEMENT_PRIOR_S = 10  # after this much admitted signal, the unrotated placement's bonus is down to twice its value
_MOST_REST_S = 8  # the most rest that counts towards the placement; about as much as one gesture gives
_DISAGREEMENT = 0.05  # the weight of the odds that the activity detector is wrong
_FLOOR = 1e-3
_CHUNK_VALUES = 1 << 18


class Estimates(NamedTuple):
    """What was known of the wearer at each of some windows."""

    shift: np.ndarray
    gain: np.ndarray
    """The normalisation, both shaped (windows, channels)."""
    placements: np.ndarray
    log_likelihoods: np.ndarray
    """How well each window fits each of the wearer's own gestures."""


class _Belief(NamedTuple):
    """The estimates that hold from one admitted window to the next."""

    shift: np.ndarray
    gain: np.ndarray
    placement: int
    means: np.ndarray
    variances: np.ndarray
    """Of each of the wearer's gestures along the population's personal axes."""


class WearerMemory(Learner):
    """The windows admitted so far in one session, and sums over them. It is causal and independent of the chunking.

    It looks at *probes*: one window per `align.every_ms`. Its sums fade only when it admits an active one, so
    nothing is forgotten while the wearer rests or repeats themselves. It never sees the network's output, so neither
    can feed the other's mistakes.
    """

    learnt = (
        "_windows_seen",
        "_points",
        "_baseline_sums",
        "_amplitude_sums",
        "_rest_fits",
        "_active_fits",
        "_gesture_sums",
    )

    def __init__(self, population: Population, preprocessor: Preprocessor, config: Config) -> None:
        self._population, self._config, self._length = population, config, preprocessor.signal_grid.length
        self._channels = channels = preprocessor.channels
        self._orders = descriptor_orders(channels)[: None if population.aligns else 1]
        self._probe_step = preprocessor.windows_in(config.align.every_ms)
        self._probes_per_s = preprocessor.rate_hz / preprocessor.stride / self._probe_step
        self._capacity = max(1, round(config.memory.seconds * self._probes_per_s))
        self._keep = math.exp(-1 / self._capacity)
        self._repeats = max(1, round(config.memory.repeat_s * self._probes_per_s))
        self._least_activity = math.log(config.memory.activity / (1 - config.memory.activity))  # as log odds
        self._usual_means = population.means[: len(population.active)] @ population.personal_axes

        self._windows_seen = 0
        self._points = np.zeros((0, channels))
        """Where the latest admitted probes lie, in units in which distance is measured."""
        # Each of the sums below begins with the weight of the probes that are in it.
        self._baseline_sums = np.zeros(1 + channels)
        """Each channel's mean at rest."""
        self._amplitude_sums = np.zeros(1 + channels)
        """Each channel's amplitude while active."""
        self._rest_fits, self._active_fits = np.zeros((2, 1 + len(self._orders)))
        """Each placement's log-likelihood."""
        self._gesture_sums = np.zeros((len(self._orders), len(population.active), 1 + KINDS * channels))
        """Per placement and gesture, the descriptors of the probes that are taken for it."""
        self._belief: _Belief | None = None

    def update(self, frames: np.ndarray, starts: np.ndarray, wanted: np.ndarray) -> Estimates:
        """Take in the next windows, which begin at `starts` of `frames`; return the estimates at those in `wanted`."""
        frames, floor = np.ascontiguousarray(frames), float(self._population.power_floor)
        probes = np.arange(-self._windows_seen % self._probe_step, len(starts), self._probe_step)
        self._windows_seen += len(starts)
        estimates = Estimates(
            shift=np.empty((len(wanted), self._channels), np.float32),
            gain=np.empty((len(wanted), self._channels), np.float32),
            placements=np.empty(len(wanted), np.int64),
            log_likelihoods=np.empty((len(wanted), len(self._usual_means)), np.float32),
        )
        descriptors, done = self._describe(frames, starts[wanted], floor), 0
        if len(probes):
            probed = self._describe(frames, starts[probes], floor)
            for probe, descriptor, point in zip(probes, probed, self._points_of(probed), strict=True):
                if self._is_new(point):
                    before = int(np.searchsorted(wanted, probe))
                    self._fill(estimates, descriptors, slice(done, before))
                    window = frames[starts[probe] :][: self._length]
                    self._admit(point, descriptor, window.mean(0, dtype=float))
                    done = before
        self._fill(estimates, descriptors, slice(done, len(wanted)))
        return estimates

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._belief = None

    def _describe(self, frames: np.ndarray, starts: np.ndarray, floor: float) -> np.ndarray:
        size = max(1, _CHUNK_VALUES // (self._length * self._channels))
        chunks = [starts[first : first + size] for first in range(0, len(starts), size)]
        described = [describe(gather_windows(frames, chunk, self._length), floor) for chunk in chunks]
        return np.concatenate(described) if described else np.zeros((0, KINDS * self._channels))

    def _points_of(self, descriptors: np.ndarray) -> np.ndarray:
        """Log amplitudes, scaled so that a change of effort counts less than a change of pattern."""
        log_amplitudes, (pattern_spread, level_spread) = descriptors[:, : self._channels], self._population.spreads
        level = log_amplitudes.mean(1, keepdims=True)
        return (log_amplitudes - level) / pattern_spread + level / level_spread

    def _is_new(self, point: np.ndarray) -> bool:
        offsets = self._points - point
        alike = np.einsum("pc,pc->p", offsets, offsets) < self._config.memory.radius**2
        return np.count_nonzero(alike) < self._repeats

    def _admit(self, point: np.ndarray, descriptor: np.ndarray, mean: np.ndarray) -> None:
        """Add a new probe to the memory and its sums, unless it is background activity."""
        population, log_amplitudes = self._population, descriptor[: self._channels]
        log_strengths = np.log(self._amplitudes() / population.amplitude)
        likelihoods = population.log_likelihoods(at_usual_strength(descriptor[self._orders], log_strengths))
        if population.has_background:
            likelihoods, background = likelihoods[:, :-1], likelihoods[:, -1]
            if background.max() > likelihoods.max():
                return
        # A strong wearer's tense rest is as loud as others' gestures. A weak wearer gets no such allowance, or rest
        # that is taken for a gesture would make them seem weaker still.
        level = np.sort(log_amplitudes) - max(0, log_strengths[0].mean())
        active = level @ population.activity[:-1] + population.activity[-1] > self._least_activity
        peak = likelihoods.max(1, keepdims=True)
        odds = np.exp(likelihoods - peak)
        fit = peak[:, 0] + np.log(odds.sum(1))
        # A probe teaches a gesture only so far as the activity detector agrees.
        agreeing = odds * (population.active == active)
        shares = agreeing / (agreeing.sum(1) + _DISAGREEMENT * (odds - agreeing).sum(1))[:, None]

        self._points = np.vstack([self._points, point])[-self._capacity :]
        if active:
            for sums in (self._baseline_sums, self._amplitude_sums, self._rest_fits, self._active_fits):
                sums *= self._keep
            self._gesture_sums *= self._keep
            self._amplitude_sums += _weighted(np.exp(log_amplitudes))
            self._active_fits += _weighted(fit)
        elif self._rest_fits[0] < _MOST_REST_S * self._probes_per_s:
            self._rest_fits += _weighted(fit)
        if not active or population.active.all():
            self._baseline_sums += _weighted(mean)
        self._gesture_sums += shares[..., None] * _weighted(descriptor)
        self._belief = None

    def _amplitudes(self) -> np.ndarray:
        """Per placement, the amplitude of the wearer's gestures on each placed channel."""
        prior = self._config.norm.prior_s * self._probes_per_s
        own = self._amplitude_sums[1:][self._orders[:, : self._channels]]
        return (own + prior * self._population.amplitude) / (self._amplitude_sums[0] + prior)

    def _placement(self) -> int:
        """The placement with the best mean log-likelihood. The unrotated one's bonus shrinks as evidence grows."""
        fits = self._rest_fits + self._active_fits
        scores = fits[1:] / (fits[0] + _PLACEMENT_PRIOR_S * self._probes_per_s)
        scores[0] += self._config.align.bonus
        return int(scores.argmax())

    def _believe(self) -> _Belief:
        population, placement = self._population, self._placement()
        order, amplitude = self._orders[placement], self._amplitudes()[placement]
        as_recorded = np.argsort(order[: self._channels])
        weight, baseline = self._baseline_sums[0], self._baseline_sums[1:]
        shift = baseline / weight if weight else population.baseline[as_recorded]

        # Each of the wearer's gestures starts at the population's, and moves to the probes that are taken for it.
        counts, sums = self._gesture_sums[placement, :, :1], self._gesture_sums[placement, :, 1:][:, order]
        log_strength = np.log(amplitude / population.amplitude)
        expected = self._usual_means + log_strength @ population.personal_axes[: self._channels]
        doubt = 1 / (1 / population.personal_variances + counts)
        means = doubt * (expected / population.personal_variances + sums @ population.personal_axes)
        gain = population.gain(amplitude[as_recorded], self._config.norm.pooling)
        return _Belief(shift, gain, placement, means, 1 + doubt)

    def _fill(self, estimates: Estimates, descriptors: np.ndarray, part: slice) -> None:
        """Write what is believed now into a `part` of the estimates."""
        if part.start == part.stop:
            return
        belief = self._belief = self._belief or self._believe()
        estimates.shift[part], estimates.gain[part] = belief.shift, belief.gain
        estimates.placements[part] = belief.placement
        along_axes = descriptors[part][:, self._orders[belief.placement]] @ self._population.personal_axes
        distances = (np.square(along_axes[:, None] - belief.means) / belief.variances).sum(2)
        estimates.log_likelihoods[part] = -(distances + np.log(belief.variances).sum(1)) / 2


def _weighted(values: np.ndarray) -> np.ndarray:
    """One probe's `values` after its weight of 1, as the sums hold them."""
    return np.concatenate([[1.0], values])


def calibrated(probabilities: np.ndarray, log_likelihoods: np.ndarray, weight: float, rest: int | None) -> np.ndarray:
    """The network's `probabilities`, times the likelihoods of the wearer's own gestures to the power `weight`.

    This never makes rest less likely, since the network knows more ways of not making a gesture than the memory does.
    """
    log_odds = np.log(probabilities + _FLOOR, dtype=float) + weight * log_likelihoods
    odds = np.exp(np.maximum(log_odds - log_odds.max(1, keepdims=True), -100))
    if rest is None:
        return (odds / odds.sum(1, keepdims=True)).astype(np.float32)
    resting = np.maximum(probabilities[:, rest], odds[:, rest] / odds.sum(1))
    odds[:, rest] = 0
    result = odds * ((1 - resting) / odds.sum(1))[:, None]
    result[:, rest] = resting
    return result.astype(np.float32)
