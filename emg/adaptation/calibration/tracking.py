"""Following a wearer's templates through a session without labels: the band's placement, and each gesture today."""

from typing import NamedTuple

import numpy as np

from emg.adaptation.base import Passage
from emg.adaptation.calibration.templates import Templates, descriptors_of
from emg.adaptation.memory.descriptors import descriptor_orders
from emg.config import Calibrating
from emg.learner import Learner
from emg.signal.preprocessor import Preprocessor

_PROBE_MS = 200  # one window in this time is learnt from, and the counts below are of such probes
_BATCH = 5  # are learnt from at once
_REST_WEIGHT = 0.4  # of rest's template, compared with a gesture's
_MOST = 100  # of one gesture are remembered, so that rest or a repeated gesture never rules
_NOVEL = 15  # once a gesture has been seen this often, it tells a quarter as much of the placement
_REST_EVIDENCE = 0.1  # what rest tells of the placement, compared with a gesture
_EVIDENCE = 0.12  # the weight of a probe's log-likelihood, since neighbours are far from independent
_MOST_NATS = 8  # that one probe can hold against a placement
_UNMOVED, _SLIPPED = 7.0, 3.0  # the prior log odds of the calibration's placement, and of the two next to it
_DEGREES_OF_FREEDOM = 10
_TYPICAL, _UNLIKE = 1.5, 4.0  # mean squared distances per axis: beyond these a window teaches, or tells, little
_LEAST_UNLIKE = 48  # over all axes; with less, a template of few descriptors could never overrule the model
_FLOOR = 0.05  # is added to the model's probabilities, since it is often sure and wrong about such a wearer
_IN_TEACHING = 2.0  # the exponent of those probabilities
_CHUNK_VALUES = 1 << 18


class _Beliefs(NamedTuple):
    """What holds from one batch of probes to the next."""

    placements: np.ndarray
    """The probability of each."""
    quadratic: np.ndarray
    linear: np.ndarray
    constant: np.ndarray
    """Per placement, the coefficients of a window's squared distance from each gesture."""
    log_determinants: np.ndarray


class Tracker(Learner):
    """One session's estimates under every placement of the band. It is causal and independent of the chunking.

    A placement here is relative to the calibration's. Under each, a gesture is its template, plus a move that all
    gestures share, such as the day's strength, plus a move of its own. The model's uncorrected probabilities help to
    say which gesture a probe teaches. Without them, a weak gesture drifts into the tense rest between gestures.
    """

    learnt = ("_windows_seen", "_pending", "_counts", "_sums", "_evidence")

    def __init__(
        self, templates: Templates, settings: Calibrating, preprocessor: Preprocessor, rest: int | None, step: int = 1
    ) -> None:
        """It is shown one window in `step`."""
        self._templates, self._preprocessor, (classes, size) = templates, preprocessor, templates.means.shape
        self._probe_step, self._active = preprocessor.windows_in(_PROBE_MS / step), np.arange(classes) != rest
        orders = descriptor_orders(preprocessor.channels) if templates.ring else np.arange(size)[None]
        self._prior = np.zeros(len(orders))
        if templates.ring:
            self._prior[[1, preprocessor.channels - 1]] = _SLIPPED
            self._prior[0] = _UNMOVED
        self._axes = templates.axes[np.argsort(orders)]
        """Per placement, from a descriptor as recorded to the templates' axes."""
        self._means = templates.means @ templates.axes
        self._weights = 1000 * settings.template_s / _PROBE_MS * np.where(self._active, 1, _REST_WEIGHT)[:, None]
        self._meanings, self._model_weight = _meanings(templates, settings.correction), settings.model_weight
        typical, self._unlike = _log_density(np.array([_TYPICAL * size, max(_UNLIKE * size, _LEAST_UNLIKE)]), size)
        self._typical = np.exp(typical - self._unlike)

        self._windows_seen = 0
        self._pending = np.zeros((0, classes + size))  # per probe: probabilities, then its descriptor
        self._counts, self._sums = np.zeros((len(orders), classes, 1)), np.zeros((len(orders), classes, size))
        """Per placement and gesture: the probes taken for it, and the sum of their differences from its template."""
        self._evidence = np.zeros(len(orders))
        self._beliefs = self._believed()

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._beliefs = self._believed()

    def corrected_vote(self, probabilities: np.ndarray, passage: Passage) -> np.ndarray:
        """The whole model's `probabilities` for the next passage, weighed by how well the wearer's own gestures fit."""
        if not len(probabilities):
            return probabilities
        descriptors = descriptors_of(passage, self._preprocessor, float(self._templates.power_floor))
        odds = (probabilities @ self._meanings + _FLOOR) ** self._model_weight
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
        return (odds / odds.sum(1, keepdims=True)).astype(np.float32)

    def _fits(self, along_axes: np.ndarray) -> np.ndarray:
        """The likelihoods (placements, windows, gestures), where 1 is that of a window that is like no template."""
        _, quadratic, linear, constant, log_determinants = self._beliefs
        distances = np.square(along_axes) @ quadratic + along_axes @ linear + constant
        log_odds = _log_density(distances.clip(0), along_axes.shape[2]) - log_determinants / 2 - self._unlike
        return np.exp(log_odds.clip(-50, 600)) * self._templates.known

    def _weigh(self, odds: np.ndarray, descriptors: np.ndarray) -> None:
        """Multiply `odds` by the likelihoods. Where no template fits, the model's own decision stands."""
        size, known = max(1, _CHUNK_VALUES // self._axes[:, 0].size), self._templates.known
        for first in range(0, len(odds), size):
            own, fits = odds[first : first + size], self._fits(descriptors[first : first + size] @ self._axes)
            likelihoods = 1 + np.einsum("p,pwg->wg", self._beliefs.placements, fits)
            # Nothing is known of a gesture that was not shown, so it keeps the share that the model gives it.
            mean = np.average(likelihoods[:, known], axis=1, weights=own[:, known])
            own[:, known] *= likelihoods[:, known] / mean[:, None]

    def _learn(self, probabilities: np.ndarray, descriptors: np.ndarray) -> None:
        along_axes = descriptors @ self._axes
        fits = self._fits(along_axes)
        totals = 1 + fits.sum(2, keepdims=True)
        telling = np.where(self._active, 1, _REST_EVIDENCE) / (1 + self._counts[..., 0] / _NOVEL) ** 2
        weights = 1 - self._beliefs.placements @ (fits / totals @ (1 - telling)[..., None])[..., 0]
        weights *= probabilities @ self._templates.known  # another gesture may be like a template that is turned
        against = np.log(totals[..., 0] / totals[..., 0].max(0)).clip(-_MOST_NATS)
        self._evidence = self._evidence * np.exp(-weights.sum() / _MOST) + _EVIDENCE * against @ weights

        teaching = (probabilities + _FLOOR) ** _IN_TEACHING
        fits *= teaching / teaching.max(1, keepdims=True)
        shares = fits / (fits.sum(2, keepdims=True) + self._typical)
        taken = shares.sum(1)[..., None]
        kept = _MOST / np.maximum(self._counts + taken, _MOST)
        self._counts = kept * (self._counts + taken)
        self._sums = kept * (self._sums + shares.swapaxes(1, 2) @ along_axes - taken * self._means)
        self._beliefs = self._believed()

    def _believed(self) -> _Beliefs:
        """The posterior of a model in which the common move and each gesture's own are Gaussian."""
        doubt = 1 / (self._weights + self._counts)
        leaning = self._weights * doubt  # the share of a gesture's mean that still rests on its template
        sharing = (leaning * self._active[:, None]).swapaxes(1, 2)  # rest does not follow the wearer's strength
        common_doubt = 1 / (1 / self._templates.daily_variances + sharing @ self._counts)
        common = common_doubt * (sharing @ self._sums)
        means = self._means + doubt * self._sums + sharing.swapaxes(1, 2) * common
        doubts = np.where(self._active[:, None], common_doubt, self._templates.daily_variances)
        variances = self._templates.variances + doubt + np.square(leaning) * doubts
        scaled, scores = means / variances, self._prior + self._evidence
        odds = np.exp(scores - scores.max())
        return _Beliefs(
            odds / odds.sum(),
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


def _log_density(squared_distances: np.ndarray, size: int) -> np.ndarray:
    """That of Student's t in `size` dimensions, but for a constant."""
    return -(_DEGREES_OF_FREEDOM + size) / 2 * np.log1p(squared_distances / _DEGREES_OF_FREEDOM)
