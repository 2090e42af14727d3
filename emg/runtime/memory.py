"""A memory of one wearer's distinct windows, and what follows from it: their strength, placement and own gestures.

Running statistics weigh what a wearer does by how long they do it, so rest and a repeated gesture come to rule them.
The memory admits a window only if it holds few like it. The wearer's strength, the band's placement and the shape of
each gesture are then estimated from the admitted windows alone, against a model of the training users.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emg.arithmetic import ceil_div
from emg.runtime.descriptors import KINDS, DescribedWindows, at_usual_strength, describe_with_probes, descriptor_orders
from emg.runtime.gaussians import posterior_mean
from emg.runtime.novelty import Novelty
from emg.runtime.placement import PlacementPrior
from emg.runtime.population import Population
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing, WindowSource

_PLACEMENT_PRIOR_S = 10  # after this much admitted signal, the evidence on the placement has half its final weight
_MOST_REST_S = 8  # the most rest that counts towards the placement; about as much as one gesture gives
_DISAGREEMENT = 0.05  # the weight of the odds that the activity detector is wrong
_WILD = 100  # times the usual amplitude of the strongest channel, where an envelope reaches 30. It is never admitted
_CHUNK_VALUES = 1 << 18
_MOST_PROBES = 128  # that are taken in at once


class MemorySettings(NamedTuple):
    """The config's keys of these names, from its sections `memory`, `align` and `norm`."""

    seconds: float
    repeat_s: float
    radius: float
    activity: float
    every_ms: float
    bonus: float
    prior_s: float
    pooling: float


class Estimates(NamedTuple):
    """The fields of a `Chunk` that the memory fills in."""

    shift: np.ndarray
    gain: np.ndarray
    placements: np.ndarray
    log_likelihoods: np.ndarray


class _Admitted(NamedTuple):
    """Probes that the memory has just admitted."""

    probes: DescribedWindows
    active: np.ndarray
    amplitudes: np.ndarray
    """The wearer's, per placement: before the first probe, and after each."""


class _Posteriors(NamedTuple):
    """Each row holds the estimates that are in force from one admitted probe to the next."""

    shift: np.ndarray
    gain: np.ndarray
    placements: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    log_determinants: np.ndarray
    """Of each of the wearer's gestures along the population's personal axes."""


@dataclass(eq=False)
class Memory(Stage):
    """The windows admitted so far in one session, and sums over them.

    It looks at *probes*: one window per `every_ms`. Its sums fade only when it admits an active one, so
    nothing is forgotten while the wearer rests or repeats themselves. It never sees the network's output, so neither
    can feed the other's mistakes.
    """

    name = "memory"
    cost_ms = 1.3
    learnt = (
        "_windows_seen",
        "_points",
        "_baseline_sums",
        "_amplitude_sums",
        "_rest_fits",
        "_active_fits",
        "_gesture_sums",
    )

    population: Population
    windowing: Windowing
    settings: MemorySettings

    def reset(self) -> None:
        population, settings = self.population, self.settings
        self._channels = channels = self.windowing.channels
        self._orders = descriptor_orders(channels)[: None if population.aligns else 1]
        self._probe_step = self.windowing.windows_in(settings.every_ms)
        self._probes_per_s = self.windowing.rate_hz / self.windowing.stride / self._probe_step
        self._capacity = max(1, round(settings.seconds * self._probes_per_s))
        self._keep = math.exp(-1 / self._capacity)
        self._repeats = max(1, round(settings.repeat_s * self._probes_per_s))
        self._least_activity = math.log(settings.activity / (1 - settings.activity))  # as log odds
        self._wild_log_amplitude = math.log(_WILD * population.amplitude.max())
        self._usual_means = population.means[: len(population.active)] @ population.personal_axes
        self._usual_amplitudes, self._activity_per_level = population.amplitude.tolist(), population.activity[:-1].sum()
        self._prior = settings.prior_s * self._probes_per_s
        self._block = min(_MOST_PROBES, ceil_div(_CHUNK_VALUES, len(self._orders) * population.means.size))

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
        self._latest: _Posteriors | None = None

    def process(self, chunk: Chunk) -> None:
        estimates = chunk.windows.cached(self.settings, lambda: self.observe(chunk.windows))
        chunk.shift, chunk.gain, chunk.placements, chunk.log_likelihoods = estimates

    def observe(self, windows: WindowSource) -> Estimates:
        """Take in the next windows, and return the estimates at those that are to be decided."""
        how = self._windows_seen, self._probe_step, float(self.population.power_floor)
        probes, wanted, self._windows_seen = windows.cached(how, lambda: describe_with_probes(windows, *how), True)
        parts, done = [], 0
        if len(probes.numbers):
            probes = probes.at(probes.descriptors[:, : self._channels].max(1) <= self._wild_log_amplitude)
        for first in range(0, len(probes.numbers), self._block):
            admitted = self._admit(probes.at(slice(first, first + self._block)))
            if not len(admitted.probes.numbers):
                continue
            posteriors = self._learn(admitted)
            if until := int(wanted.numbers[done:].searchsorted(admitted.probes.numbers[-1])):
                own = wanted.at(slice(done, done + until))
                in_force = admitted.probes.numbers.searchsorted(own.numbers, side="right")
                parts.append(self._estimates(own.descriptors, posteriors, in_force))
            self._latest, done = _Posteriors(*(values[-1:] for values in posteriors)), done + until
        self._latest = self._latest or self._learn(self._admit(probes.at(slice(0))))
        later = wanted.descriptors[done:]
        parts.append(self._estimates(later, self._latest, np.zeros(len(later), int)))
        return parts[0] if len(parts) == 1 else Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    def is_spoilt(self) -> bool:
        pattern_spread, level_spread = self.population.spreads
        level = self._points.mean(1, keepdims=True)
        log_amplitudes = (self._points - level) * pattern_spread + level * level_spread
        return super().is_spoilt() or bool((log_amplitudes > self._wild_log_amplitude).any())

    def _points_of(self, descriptors: np.ndarray) -> np.ndarray:
        """Log amplitudes, scaled so that a change of effort counts less than a change of pattern."""
        log_amplitudes, (pattern_spread, level_spread) = descriptors[:, : self._channels], self.population.spreads
        level = log_amplitudes.mean(1, keepdims=True)
        return (log_amplitudes - level) / pattern_spread + level / level_spread

    def _admit(self, probes: DescribedWindows) -> _Admitted:
        """Remember those of the next `probes` that are new and no background activity, and add up their amplitudes.

        This is the part in which each probe depends on the one before. The rest is left to `_learn`.
        """
        population, log_amplitudes = self.population, probes.descriptors[:, : self._channels]
        novelty = Novelty(self._points, self._points_of(probes.descriptors), self.settings.radius, self._capacity)
        weights, intercept = population.activity[:-1], population.activity[-1]
        activities, amplitudes = np.sort(log_amplitudes) @ weights + intercept, _weighted(np.exp(log_amplitudes))
        sums = [self._amplitude_sums]
        admitted, active, allowance = [], [], self._allowance(sums[-1])
        for probe, activity in enumerate(activities.tolist()):
            if novelty.alike_remembered[probe] >= self._repeats:
                continue
            if population.has_background and self._is_background(probes.descriptors[probe], sums[-1]):
                continue
            novelty.admit(probe)
            admitted.append(probe)
            active.append(activity - allowance > self._least_activity)
            if active[-1]:
                sums.append(self._keep * sums[-1] + amplitudes[probe])
                allowance = self._allowance(sums[-1])
            else:
                sums.append(sums[-1])
        self._points, self._amplitude_sums = novelty.remembered, sums[-1]
        return _Admitted(probes.at(np.array(admitted, int)), np.array(active, bool), self._amplitudes(np.array(sums)))

    def _allowance(self, amplitude_sums: np.ndarray) -> float:
        """How much of a probe's log odds of being active is put down to the wearer's strength.

        A strong wearer's tense rest is as loud as others' gestures. A weak wearer gets no such allowance, or rest that
        is taken for a gesture would make them seem weaker still.
        """
        weight, *sums = amplitude_sums.tolist()  # it is asked at every probe, where NumPy's calls would cost most
        logs = sum(math.log(own / usual + self._prior) for own, usual in zip(sums, self._usual_amplitudes, strict=True))
        return max(0.0, logs / self._channels - math.log(weight + self._prior)) * self._activity_per_level

    def _amplitudes(self, sums: np.ndarray) -> np.ndarray:
        """The amplitude of the wearer's gestures, shaped (sums, placements, placed channels)."""
        own = sums[:, 1 + self._orders[:, : self._channels]]
        return (own + self._prior * self.population.amplitude) / (sums[:, :1, None] + self._prior)

    def _log_likelihoods(self, descriptors: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """How well probes fit the population's distributions, shaped (probes, placements, distributions)."""
        placed = at_usual_strength(descriptors[:, self._orders], np.log(amplitudes / self.population.amplitude))
        return self.population.log_likelihoods(placed)

    def _is_background(self, descriptor: np.ndarray, amplitude_sums: np.ndarray) -> bool:
        (likelihoods,) = self._log_likelihoods(descriptor[None], self._amplitudes(amplitude_sums[None]))
        return likelihoods[:, -1].max() > likelihoods[:, :-1].max()

    def _learn(self, admitted: _Admitted) -> _Posteriors:
        """Add the admitted probes to the other sums. Return the posteriors before them, and after each."""
        population, (probes, active, amplitudes) = self.population, admitted
        likelihoods = self._log_likelihoods(probes.descriptors, amplitudes[:-1])[..., : len(population.active)]
        peak = likelihoods.max(2, keepdims=True)
        odds = np.exp(likelihoods - peak)
        fits = _weighted(peak[..., 0] + np.log(odds.sum(2)))
        # A probe teaches a gesture only so far as the activity detector agrees.
        agreeing = odds * (population.active == active[:, None, None])
        responsibilities = agreeing / (agreeing.sum(2) + _DISAGREEMENT * (odds - agreeing).sum(2))[..., None]

        kept = self._keep ** np.append(0, active.cumsum())
        at_baseline = ~active | population.active.all()
        baseline_sums = _running(self._baseline_sums, _weighted(probes.means) * at_baseline[:, None], kept)
        active_fits = _running(self._active_fits, fits * active[:, None], kept)
        rest_fits = _running(self._rest_fits, fits * self._counted_as_rest(active)[:, None], kept)
        all_fits, descriptors = rest_fits + active_fits, _weighted(probes.descriptors)
        mean_fits = all_fits[:, 1:] / (all_fits[:, :1] + _PLACEMENT_PRIOR_S * self._probes_per_s)
        placed = PlacementPrior(self.settings.bonus).likeliest(mean_fits)
        gesture_sums = np.empty((len(placed), *self._gesture_sums.shape[1:]))
        for placement in np.unique(placed):
            taught, own = responsibilities[:, placement, :, None] * descriptors[:, None], placed == placement
            sums = _running(self._gesture_sums[placement], taught, kept)[own]
            gesture_sums[own] = sums[..., np.append(0, 1 + self._orders[placement])]

        self._baseline_sums, self._active_fits, self._rest_fits = baseline_sums[-1], active_fits[-1], rest_fits[-1]
        taught = np.tensordot(responsibilities, descriptors / kept[1:, None], (0, 0))
        self._gesture_sums = kept[-1] * (self._gesture_sums + taught)
        return self._posteriors(placed, amplitudes[np.arange(len(placed)), placed], baseline_sums, gesture_sums)

    def _counted_as_rest(self, active: np.ndarray) -> np.ndarray:
        """Which of the next probes count towards the placement as rest, of which only so much does."""
        weight, counted = float(self._rest_fits[0]), []
        for is_active in active.tolist():
            counted.append(not is_active and weight < _MOST_REST_S * self._probes_per_s)
            weight = self._keep * weight if is_active else weight + int(counted[-1])
        return np.array(counted, bool)

    def _posteriors(
        self, placed: np.ndarray, amplitudes: np.ndarray, baseline_sums: np.ndarray, gesture_sums: np.ndarray
    ) -> _Posteriors:
        """One posterior per row of the arguments. `amplitudes` and `gesture_sums` are in the order of its placement."""
        population, as_recorded = self.population, np.argsort(self._orders[placed, : self._channels])
        weights = baseline_sums[:, :1]
        shift = np.divide(baseline_sums[:, 1:], weights, out=population.baseline[as_recorded], where=weights > 0)
        gain = population.gain(np.take_along_axis(amplitudes, as_recorded, 1), self.settings.pooling)

        # Each of the wearer's gestures starts at the population's, and moves to the probes that are taken for it.
        counts, sums = gesture_sums[..., :1], gesture_sums[..., 1:]
        stronger = np.log(amplitudes / population.amplitude) @ population.personal_axes[: self._channels]
        expected = self._usual_means + stronger[:, None]
        means, variances = posterior_mean(
            expected, population.personal_variances, counts, sums @ population.personal_axes
        )
        return _Posteriors(shift.astype(np.float32), gain, placed, means, 1 + variances, np.log1p(variances).sum(2))

    def _estimates(self, descriptors: np.ndarray, posteriors: _Posteriors, in_force: np.ndarray) -> Estimates:
        """The estimates at some windows, given their `descriptors` and which of the `posteriors` holds at each."""
        placed = posteriors.placements[in_force]
        along_axes = descriptors[np.arange(len(placed))[:, None], self._orders[placed]] @ self.population.personal_axes
        log_likelihoods = np.empty((len(placed), len(self._usual_means)), np.float32)
        size = max(1, _CHUNK_VALUES // self._usual_means.size)
        for first in range(0, len(placed), size):
            part, own = slice(first, first + size), in_force[first : first + size]
            distances = (np.square(along_axes[part, None] - posteriors.means[own]) / posteriors.variances[own]).sum(2)
            log_likelihoods[part] = (distances + posteriors.log_determinants[own]) / -2
        return Estimates(posteriors.shift[in_force], posteriors.gain[in_force], placed, log_likelihoods)


def _weighted(values: np.ndarray) -> np.ndarray:
    """Each probe's `values` after its weight of 1, as the sums hold them."""
    return np.concatenate([np.ones((len(values), 1)), values], axis=1)


def _running(start: np.ndarray, added: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A fading sum at its `start` and after each of `added`. `kept` is how much of the start is left at each."""
    kept = kept.reshape(-1, *[1] * start.ndim)
    return kept * np.concatenate([start[None], added / kept[1:]]).cumsum(0)
