"""Placement alignment: finding, without labels, how a ring of electrodes is turned or mirrored.

The evidence is electrode power. One Gaussian per gesture, fitted on the training users, says how likely a window's
log power is under each placement, and which gesture it would then be. That costs a few thousand operations per
placement where the network would cost millions, and does not depend on the network's weights.
"""

from dataclasses import dataclass

import numpy as np

from emg.config import Align
from emg.data.windows import Windows
from emg.learner import Learner
from emg.signal.input_cache import InputCache, gather_windows
from emg.signal.placements import placements
from emg.signal.preprocessor import Preprocessor

_WINDOWS_PER_SESSION = 400
_ROUNDS = 5
_FLOOR = 1e-4  # of the population's power, so that a silent electrode has a logarithm
_RIDGE = 0.01
_PRIOR_PROBES = 10  # the population counts as this many probes in a session's mean power
_MOST_NATS = 8  # the most log-likelihood that one window can hold against a placement
_INFORMATION_WEIGHT = 2
_WILD = 100**2  # times the power of the population's strongest channel; such a probe counts as the population's
_SPOILT = 10**2  # likewise, for a whole session's mean
_BONUS_PROBES = 30  # after this many probes, the bonus is down to twice its final value


def log_power(windows: np.ndarray) -> np.ndarray:
    """The log power per window and channel, for `windows` shaped (batch, time, channels)."""
    power = windows.var(1, dtype=float)
    return np.log(power + 10 * _FLOOR * power.mean(1, keepdims=True) + 1e-30)


@dataclass(frozen=True)
class PowerModel:
    """How each gesture's power is spread over the electrodes, among the training users."""

    population: np.ndarray
    """The training users' mean power, shaped (channels,)."""
    means: np.ndarray
    whiteners: np.ndarray
    """One Gaussian per gesture, shaped (gestures, channels) and (gestures, channels, channels)."""

    def log_likelihoods(self, amplitudes: np.ndarray) -> np.ndarray:
        """The log-likelihood of each window's log amplitudes, shaped (windows, placements, gestures)."""
        gestures, channels = self.means.shape
        placed = amplitudes[:, placements(channels)].reshape(-1, channels)
        white = (placed @ self.whiteners.reshape(-1, channels).T).reshape(len(amplitudes), -1, gestures, channels)
        white -= np.einsum("gij,gj->gi", self.whiteners, self.means)
        return np.log(self.whiteners.diagonal(0, 1, 2)).sum(1) - 0.5 * np.einsum("wpgc,wpgc->wpg", white, white)


def _log_amplitudes(power: np.ndarray, mean_power: np.ndarray) -> np.ndarray:
    """Log amplitudes, scaled halfway between each electrode's own mean and the band's, as their ratios are evidence."""
    return 0.5 * np.log(power) - 0.25 * np.log(mean_power * mean_power.mean(-1, keepdims=True))


def fit_power_model(input_cache: InputCache, windows: Windows, align: Align) -> tuple[PowerModel, np.ndarray]:
    """The power model, and per training session the placement that best agrees with the other sessions' labels."""
    samples = {session: own.sample(_WINDOWS_PER_SESSION) for session, own in windows.grouped_by("session").items()}
    powers = [
        input_cache.windows(input_cache.starts(ranges["recording"], k)).var(1, dtype=float)
        for ranges, k in samples.values()
    ]
    population = np.mean([power.mean(0) for power in powers], axis=0) + 1e-30
    powers = [power + _FLOOR * population.mean() for power in powers]
    amplitudes = [_log_amplitudes(power, power.mean(0)) for power in powers]
    known = np.unique(np.concatenate([ranges["gesture"] for ranges, _ in samples.values()]))
    labels = [np.searchsorted(known, ranges["gesture"]) for ranges, _ in samples.values()]
    orders = placements(len(population))

    def moments(session: int, placement: int) -> np.ndarray:
        """For each gesture, the products of (1, amplitudes) with itself: count, sums and second moments."""
        values = np.column_stack([np.ones(len(amplitudes[session])), amplitudes[session][:, orders[placement]]])
        return np.stack([own.T @ own for own in (values[labels[session] == g] for g in range(len(known)))])

    def model(total: np.ndarray) -> PowerModel:
        total = total / np.maximum(total[:, :1, :1], 1)
        means = total[:, 0, 1:]
        covariances = total[:, 1:, 1:] - means[:, :, None] * means[:, None] + _RIDGE * np.eye(len(population))
        return PowerModel(population, means, np.linalg.inv(np.linalg.cholesky(covariances)))

    placed = np.zeros(len(samples), np.int64)
    total = np.sum([moments(session, 0) for session in range(len(samples))], axis=0)
    for _ in range(_ROUNDS if align.train_users and len(samples) > 2 else 0):
        before = placed.copy()
        for session, own in enumerate(labels):
            total -= moments(session, placed[session])
            fit = model(total).log_likelihoods(amplitudes[session])[np.arange(len(own)), :, own]
            placed[session] = ((1 / np.bincount(own)[own]) @ fit).argmax()
            total += moments(session, placed[session])
        if (placed == before).all():
            break
    by_session = np.zeros(input_cache.data.recordings["session"].max() + 1, np.int64)
    by_session[list(samples)] = placed
    return model(total), by_session


class Aligner(Learner):
    """An estimate of one session's placement, which is causal and independent of the chunking.

    Its evidence comes from *probes*: one window per `align.every_ms`.
    """

    learnt = ("_windows_seen", "_probes_seen", "_power", "_sums", "_latest")

    def __init__(self, model: PowerModel, preprocessor: Preprocessor, align: Align) -> None:
        self._model, self._length, self._bonus = model, preprocessor.signal_grid.length, align.bonus
        self._probe_step = preprocessor.windows_in(align.every_ms)
        self._windows_seen = self._probes_seen = 0
        gestures, channels = model.means.shape
        self._power = _PRIOR_PROBES * model.population
        self._sums = np.zeros((2 * channels, 2 + gestures))
        self._latest = np.zeros((1, 2 * channels + 1))

    def evidence(self, frames: np.ndarray, starts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Take in the next windows, which begin at `starts` of `frames`; return the evidence at those in `wanted`.

        A window's evidence is each placement's score so far, followed by the number of probes that it rests on.
        """
        probes = np.arange(-self._windows_seen % self._probe_step, len(starts), self._probe_step)
        self._windows_seen += len(starts)
        known = self._latest
        if len(probes):
            power = gather_windows(np.ascontiguousarray(frames), starts[probes], self._length).var(1, dtype=float)
            known = np.concatenate([known, self._scores(power + _FLOOR * self._model.population.mean())])
            self._latest = known[-1:]
        return known[np.searchsorted(probes, wanted, side="right")]

    def choose(self, evidence: np.ndarray) -> np.ndarray:
        """The best placement per window. The unrotated placement gets a bonus that shrinks as evidence grows."""
        scores = evidence[:, :-1].copy()
        scores[:, 0] += self._bonus * (1 + _BONUS_PROBES / evidence[:, -1])
        return scores.argmax(1)

    def is_spoilt(self) -> bool:
        mean_power = self._power / (self._probes_seen + _PRIOR_PROBES)
        return super().is_spoilt() or mean_power.max() > _SPOILT * self._model.population.max()

    def _scores(self, power: np.ndarray) -> np.ndarray:
        """The evidence after each of the next probes, given their power per channel."""
        power[power.max(1) > _WILD * self._model.population.max()] = self._model.population
        counts = self._probes_seen + np.arange(1, len(power) + 1)[:, None]
        totals = np.cumsum([self._power, *power], axis=0)[1:]
        likelihoods = self._model.log_likelihoods(_log_amplitudes(power, totals / (counts + _PRIOR_PROBES)))
        peak = likelihoods.max(2, keepdims=True)
        posterior = np.exp(likelihoods - peak)
        mass = posterior.sum(2, keepdims=True)
        posterior /= mass
        fit = peak + np.log(mass)
        fit = np.maximum(fit - fit.max(1, keepdims=True), -_MOST_NATS)
        fresh = np.concatenate([fit, _entropy(posterior)[..., None], posterior], axis=2)
        sums = np.concatenate([self._sums[None], fresh]).cumsum(0)[1:]
        self._power, self._sums, self._probes_seen = totals[-1], sums[-1], self._probes_seen + len(power)
        means = sums / counts[..., None]
        information = _entropy(means[..., 2:]) - means[..., 1]
        return np.column_stack([means[..., 0] + _INFORMATION_WEIGHT * information, counts])


def _entropy(probabilities: np.ndarray) -> np.ndarray:
    return -(probabilities * np.log(probabilities + 1e-12)).sum(-1)
