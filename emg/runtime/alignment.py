"""Alignment without the memory: undoing the turn of a ring of electrodes, which a calibration or their power shows.

One Gaussian per gesture, fitted on the training users, says how likely a window's log power is under each placement,
and which gesture it would then be. That costs a few thousand operations per placement where the network would cost
millions, and does not depend on the network's weights.
"""

from dataclasses import dataclass

import numpy as np

from emg.runtime.gaussians import Gaussians
from emg.runtime.placement import MOST_NATS, PlacementPrior, placements
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing, gather_windows

POWER_FLOOR = 1e-4  # of the population's power, so that a silent electrode has a logarithm
_PRIOR_PROBES = 10  # the population counts as this many probes in a session's mean power
_INFORMATION_WEIGHT = 2
_WILD = 100**2  # times the power of the population's strongest channel; such a probe counts as the population's
_SPOILT = 10**2  # likewise, for a whole session's mean
_BONUS_PROBES = 30  # after this many probes, the evidence has half its final weight


@dataclass(eq=False)
class Turn(Stage):
    """Shows the later stages the band as a calibration found it. They may still find a further turn."""

    placement: int

    def process(self, chunk: Chunk) -> None:
        chunk.windows = chunk.windows.turned(self.placement)


@dataclass(frozen=True)
class PowerModel(Gaussians):
    """How each gesture's `log_amplitudes` are spread over the electrodes, among the training users."""

    population: np.ndarray
    """The training users' mean power, shaped (channels,)."""

    def log_likelihoods(self, amplitudes: np.ndarray) -> np.ndarray:
        """The log-likelihood of each window's log amplitudes, shaped (windows, placements, gestures)."""
        return self.log_scales - 0.5 * self.squared_distances(amplitudes[:, placements(len(self.population))])


def log_amplitudes(power: np.ndarray, mean_power: np.ndarray) -> np.ndarray:
    """Log amplitudes, scaled halfway between each electrode's own mean and the band's, as their ratios are evidence."""
    return 0.5 * np.log(power) - 0.25 * np.log(mean_power * mean_power.mean(-1, keepdims=True))


@dataclass(eq=False)
class Aligner(Stage):
    """Gathers evidence on the placement from *probes*, which are one window per `every_ms`.

    It is their mean log-likelihood, plus the mutual information between a probe and its gesture: under the right
    placement each probe is clearly one gesture, and the probes are many different ones. `bonus` favours placement 0.
    """

    name, learnt = "aligner", ("_windows_seen", "_probes_seen", "_power", "_sums", "_latest")
    cost_ms = 0.3

    model: PowerModel
    windowing: Windowing
    every_ms: float
    bonus: float

    def reset(self) -> None:
        gestures, channels = self.model.means.shape
        self._probe_step = self.windowing.windows_in(self.every_ms)
        self._windows_seen = self._probes_seen = 0
        self._power = _PRIOR_PROBES * self.model.population
        self._sums = np.zeros((2 * channels, 2 + gestures))
        self._latest = np.zeros((1, 2 * channels + 1))

    def process(self, chunk: Chunk) -> None:
        evidence = chunk.windows.cached(
            (self.name, self._probe_step),
            lambda: np.concatenate([self.evidence(*segment) for segment in chunk.windows.signal()]),
        )
        scores, probes = evidence[:, :-1], evidence[:, -1:]
        chunk.placements = PlacementPrior(self.bonus).likeliest(scores * (probes / (probes + _BONUS_PROBES)))

    def evidence(self, frames: np.ndarray, starts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Take in the next windows, which begin at `starts` of `frames`; return the evidence at those in `wanted`.

        A window's evidence is each placement's score so far, followed by the number of probes that it rests on.
        """
        probes = np.arange(-self._windows_seen % self._probe_step, len(starts), self._probe_step)
        self._windows_seen += len(starts)
        known = self._latest
        if len(probes):
            power = gather_windows(frames, starts[probes], self.windowing.signal_grid.length).var(1, dtype=float)
            known = np.concatenate([known, self._scores(power + POWER_FLOOR * self.model.population.mean())])
            self._latest = known[-1:]
        return known[np.searchsorted(probes, wanted, side="right")]

    def is_spoilt(self) -> bool:
        mean_power = self._power / (self._probes_seen + _PRIOR_PROBES)
        return super().is_spoilt() or mean_power.max() > _SPOILT * self.model.population.max()

    def _scores(self, power: np.ndarray) -> np.ndarray:
        """The evidence after each of the next probes, given their power per channel."""
        power[power.max(1) > _WILD * self.model.population.max()] = self.model.population
        counts = self._probes_seen + np.arange(1, len(power) + 1)[:, None]
        totals = np.cumsum([self._power, *power], axis=0)[1:]
        likelihoods = self.model.log_likelihoods(log_amplitudes(power, totals / (counts + _PRIOR_PROBES)))
        peak = likelihoods.max(2, keepdims=True)
        posterior = np.exp(likelihoods - peak)
        mass = posterior.sum(2, keepdims=True)
        posterior /= mass
        fit = peak + np.log(mass)
        fit = np.maximum(fit - fit.max(1, keepdims=True), -MOST_NATS)
        fresh = np.concatenate([fit, _entropy(posterior)[..., None], posterior], axis=2)
        sums = np.concatenate([self._sums[None], fresh]).cumsum(0)[1:]
        self._power, self._sums, self._probes_seen = totals[-1], sums[-1], self._probes_seen + len(power)
        means = sums / counts[..., None]
        information = _entropy(means[..., 2:]) - means[..., 1]
        return np.column_stack([means[..., 0] + _INFORMATION_WEIGHT * information, counts])


def _entropy(probabilities: np.ndarray) -> np.ndarray:
    return -(probabilities * np.log(probabilities + 1e-12)).sum(-1)
