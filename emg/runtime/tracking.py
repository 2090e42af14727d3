"""Following a wearer's templates through a session without labels: the band's placement, and each gesture today."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emg.runtime.descriptors import descriptor_orders, descriptors_of
from emg.runtime.gaussians import posterior_mean, student_t
from emg.runtime.placement import MOST_NATS, PlacementPrior
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing

_PROBE_MS = 200  # one window in this time is learnt from, and the counts below are of such probes
_BATCH = 5  # are learnt from at once
_REST_WEIGHT = 0.4  # of rest's template, compared with a gesture's
_MOST = 100  # of one gesture are remembered, so that rest or a repeated gesture never rules
_NOVEL = 15  # once a gesture has been seen this often, it tells a quarter as much of the placement
_REST_EVIDENCE = 0.1  # what rest tells of the placement, compared with a gesture
_EVIDENCE = 0.12  # the weight of a probe's log-likelihood, since neighbours are far from independent
_PRIOR = PlacementPrior(unmoved=7, slipped=3)
_DEGREES_OF_FREEDOM = 10
_TYPICAL, _UNLIKE = 1.5, 4.0  # mean squared distances per axis: beyond these a window teaches, or tells, little
_LEAST_UNLIKE = 48  # over all axes; with less, a template of few descriptors could never overrule the model
_FLOOR = 0.05  # is added to the model's probabilities, since it is often sure and wrong about such a wearer
_IN_TEACHING = 2.0  # the exponent of those probabilities
_CHUNK_VALUES = 1 << 18


@dataclass(frozen=True)
class Templates:
    """One distribution of descriptors per gesture."""

    ring: np.ndarray
    """Whether the band can be turned. Like the next, it is an array of no dimensions."""
    power_floor: np.ndarray
    known: np.ndarray
    """Per gesture, whether it was shown. The rows of the others mean nothing."""
    means: np.ndarray
    axes: np.ndarray
    """Along these, the gestures' pooled variance is 1, and what all of them move by from day to day is independent."""
    variances: np.ndarray
    """Per gesture and axis."""
    daily_variances: np.ndarray
    """Per axis, of that common move."""
    confusions: np.ndarray
    """Per gesture, the stranger's model's mean probabilities for its repetitions."""


class _Posterior(NamedTuple):
    """What holds from one batch of probes to the next."""

    placements: np.ndarray
    """The probability of each."""
    quadratic: np.ndarray
    linear: np.ndarray
    constant: np.ndarray
    """Per placement, the coefficients of a window's squared distance from each gesture."""
    log_determinants: np.ndarray


@dataclass(eq=False)
class Tracker(Stage):
    """Weighs the whole model's probabilities by how well the wearer's own gestures fit, under every placement.

    A placement here is relative to the calibration's. Under each, a gesture is its template, plus a move that all
    gestures have in common, such as the day's strength, plus a move of its own. The model's uncorrected probabilities
    help to say which gesture a probe teaches. Without them, a weak gesture drifts into the tense rest between gestures.
    """

    name, learnt = "tracker", ("_windows_seen", "_pending", "_counts", "_sums", "_evidence")
    history_ms = math.inf

    templates: Templates
    windowing: Windowing
    rest: int | None
    model_weight: float
    correction: float
    template_s: float
    """The keys of these names in the config's `calibration` section."""
    step: int = 1
    """It is shown one window in so many."""

    def reset(self) -> None:
        templates, (classes, size) = self.templates, self.templates.means.shape
        self._probe_step = self.windowing.windows_in(_PROBE_MS / self.step)
        self._active = np.arange(classes) != self.rest
        orders = descriptor_orders(self.windowing.channels) if templates.ring else np.arange(size)[None]
        self._axes = templates.axes[np.argsort(orders)]
        """Per placement, from a descriptor as recorded to the templates' axes."""
        self._means = templates.means @ templates.axes
        self._weights = 1000 * self.template_s / _PROBE_MS * np.where(self._active, 1, _REST_WEIGHT)[:, None]
        self._meanings = _meanings(templates, self.correction)
        bounds = np.array([_TYPICAL * size, max(_UNLIKE * size, _LEAST_UNLIKE)])
        typical, self._unlike = student_t(bounds, size, _DEGREES_OF_FREEDOM)
        self._typical = np.exp(typical - self._unlike)

        self._windows_seen = 0
        self._pending = np.zeros((0, classes + size))  # per probe: probabilities, then its descriptor
        self._counts, self._sums = np.zeros((len(orders), classes, 1)), np.zeros((len(orders), classes, size))
        """Per placement and gesture: the probes taken for it, and the sum of their differences from its template."""
        self._evidence = np.zeros(len(orders))
        self._posterior = self._inferred()

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._posterior = self._inferred()

    def process(self, chunk: Chunk) -> None:
        if not len(probabilities := chunk.probabilities):
            return
        descriptors = descriptors_of(chunk.windows.unturned, float(self.templates.power_floor))
        odds = (probabilities @ self._meanings + _FLOOR) ** self.model_weight
        probes = np.arange(-self._windows_seen % self._probe_step, len(odds), self._probe_step)
        self._windows_seen += len(odds)
        held, done = len(self._pending), 0
        pending = np.vstack([self._pending, np.hstack([probabilities[probes], descriptors[probes]])])
        for stop in range(_BATCH, len(pending) + 1, _BATCH):
            until = probes[stop - 1 - held]
            self._weigh(odds[done:until], descriptors[done:until])
            self._learn(*np.hsplit(pending[stop - _BATCH : stop], [len(self._active)]))
            done = until
        self._weigh(odds[done:], descriptors[done:])
        self._pending = pending[len(pending) - len(pending) % _BATCH :]
        chunk.probabilities = (odds / odds.sum(1, keepdims=True)).astype(np.float32)

    def _fits(self, along_axes: np.ndarray) -> np.ndarray:
        """The likelihoods (placements, windows, gestures), where 1 is that of a window that is like no template."""
        _, quadratic, linear, constant, log_determinants = self._posterior
        distances = np.square(along_axes) @ quadratic + along_axes @ linear + constant
        log_densities = student_t(distances.clip(0), along_axes.shape[2], _DEGREES_OF_FREEDOM)
        log_odds = log_densities - log_determinants / 2 - self._unlike
        return np.exp(log_odds.clip(-50, 600)) * self.templates.known

    def _weigh(self, odds: np.ndarray, descriptors: np.ndarray) -> None:
        """Multiply `odds` by the likelihoods. Where no template fits, the model's own decision stands."""
        size, known = max(1, _CHUNK_VALUES // self._axes[:, 0].size), self.templates.known
        for first in range(0, len(odds), size):
            own, fits = odds[first : first + size], self._fits(descriptors[first : first + size] @ self._axes)
            likelihoods = 1 + np.einsum("p,pwg->wg", self._posterior.placements, fits)
            # Nothing is known of a gesture that was not shown, so it keeps the probability that the model gives it.
            mean = np.average(likelihoods[:, known], axis=1, weights=own[:, known])
            own[:, known] *= likelihoods[:, known] / mean[:, None]

    def _learn(self, probabilities: np.ndarray, descriptors: np.ndarray) -> None:
        along_axes = descriptors @ self._axes
        fits = self._fits(along_axes)
        totals = 1 + fits.sum(2, keepdims=True)
        telling = np.where(self._active, 1, _REST_EVIDENCE) / (1 + self._counts[..., 0] / _NOVEL) ** 2
        weights = 1 - self._posterior.placements @ (fits / totals @ (1 - telling)[..., None])[..., 0]
        weights *= probabilities @ self.templates.known  # another gesture may be like a template that is turned
        against = np.log(totals[..., 0] / totals[..., 0].max(0)).clip(-MOST_NATS)
        self._evidence = self._evidence * np.exp(-weights.sum() / _MOST) + _EVIDENCE * against @ weights

        teaching = (probabilities + _FLOOR) ** _IN_TEACHING
        fits *= teaching / teaching.max(1, keepdims=True)
        responsibilities = fits / (fits.sum(2, keepdims=True) + self._typical)
        taken = responsibilities.sum(1)[..., None]
        kept = _MOST / np.maximum(self._counts + taken, _MOST)
        self._counts = kept * (self._counts + taken)
        self._sums = kept * (self._sums + responsibilities.swapaxes(1, 2) @ along_axes - taken * self._means)
        self._posterior = self._inferred()

    def _inferred(self) -> _Posterior:
        """The posterior of a model in which the common move and each gesture's own are Gaussian."""
        daily, is_active = self.templates.daily_variances, self._active[:, None]
        own_move, own_variance = posterior_mean(0, 1 / self._weights, self._counts, self._sums)
        shrinkage = self._weights * own_variance  # how much of a gesture's mean still rests on its template
        following = (shrinkage * is_active).swapaxes(1, 2)  # rest does not follow the wearer's strength
        common_move, common_variance = posterior_mean(0, daily, following @ self._counts, following @ self._sums)
        means = self._means + own_move + following.swapaxes(1, 2) * common_move
        common_variances = np.where(is_active, common_variance, daily)
        variances = self.templates.variances + own_variance + np.square(shrinkage) * common_variances
        scaled = means / variances
        return _Posterior(
            _PRIOR.posterior(self._evidence),
            (1 / variances).swapaxes(1, 2),
            -2 * scaled.swapaxes(1, 2),
            (scaled * means).sum(2)[:, None],
            np.log(variances).sum(2)[:, None],
        )


def _meanings(templates: Templates, correction: float) -> np.ndarray:
    """Per gesture that the model names, how likely the wearer is making each. One that was not shown means itself."""
    both_shown = np.outer(templates.known, templates.known)
    named = (1 - correction) * np.eye(len(both_shown)) + correction * both_shown * templates.confusions.T
    return named / named.sum(1, keepdims=True)
