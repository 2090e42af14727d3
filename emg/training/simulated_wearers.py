"""Made-up wearers and their sessions, on which `in_context` learns to adapt.

A few dozen real people would be learnt by heart. So each session takes a real person's windows, and moves each
gesture's mean at random, in the ways in which the training users differ from each other. It all happens on descriptors.
The constants were set by hand, and a few were compared on the development users of the cohorts
that docs/in-context.md names.
"""

from typing import NamedTuple

import numpy as np

from emg.data.recording import is_rest
from emg.runtime.context_network import ContextLayers, descriptor_orders
from emg.training.batches import TrainingSet
from emg.training.described_spans import described_spans, describing_constants

STRETCHES, PROBES, WINDOWS = 16, 2, 3
"""A session has so many stretches of one gesture. In each, so many probes are written and windows classified."""

# A gesture's mean keeps this much of its person's departure from the usual, and gets random departures of these sizes:
_OWN = 0.9
_JOINT, _SINGLE, _POOLED, _WHITE = 0.5, 0.4, 0.6, 0.15  # of all gestures together, its own, any gesture's, and noise
_PERSON_SIZES, _DRIFT_SIZES = (0.6, 1.4), (0.2, 1.1)  # factors on those, for a person and between two of their days
_REPETITION = 0.25  # the departure of a single repetition, measured as `_POOLED` is
_STRENGTH, _CHANNEL_STRENGTH = 0.25, 0.1  # standard deviations of log amplitude
_TURN = 0.5  # electrodes, either way
_STALE = 0.12  # the share of windows that belong to the next stretch, of which no probe has been written yet
_BLENDED = 0.2  # the share of stretches that begin with a transition
_FAULTY = 0.08  # the share of sessions that begin with a dead channel, and of those that begin at another strength
# The chances that a session begins with a calibration, that this is of another day, and that the drift is a real one.
_CALIBRATED, _LATER, _REAL_DRIFT = 0.5, 0.7, 0.6
_SAME_DAY_DRIFT, _LABELLED_WINDOWS = 0.2, 12
# On a later day a few gestures are made as another person would make them, and most if the wearer has forgotten how.
_FEW_CHANGED, _FORGETFUL, _MOST_CHANGED = 0.06, 0.15, 0.7
# The chances that a calibration lacks some gestures, has one wrong, and took the band for an electrode further round.
_INCOMPLETE, _MISLABELLED, _MISPLACED = 0.2, 0.02, 0.15


class Sessions(NamedTuple):
    """Simulated sessions. Each field is shaped (sessions, stretches, ...)."""

    probes: np.ndarray
    seconds: np.ndarray
    """What each probe stands for."""
    probe_gestures: np.ndarray
    windows: np.ndarray
    gestures: np.ndarray
    users: np.ndarray
    """Of each window: the real person whom its session was made from."""
    labelled: np.ndarray
    """The calibration that it begins with, as `ContextLayers` takes it: shaped (sessions, gestures, ...)."""


class SimulatedWearers:
    def __init__(self, training: TrainingSet, outside_share: float, background_share: float) -> None:
        data = training.input_cache.data
        self._channels, self._rest, self._background_share = data.channels, data.rest, background_share
        self.orders = descriptor_orders(data.channels)[: None if training.input_cache.ring else 1]
        classes = len(data.description.classes)
        self._active = ~is_rest(np.arange(classes), data.rest)
        self.constants = describing_constants(training) | {"is_active": self._active}
        """The network's arrays that are not trained."""
        spans = described_spans(training, ContextLayers(self.constants))
        self._background = [span.descriptors for span in spans if span.source == 2]
        spans = [span for span in spans if span.source < 2]
        keys, firsts, sessions = np.unique([span[:2] for span in spans], axis=0, return_index=True, return_inverse=True)
        is_outside, self._users = keys[:, 0] == 1, np.array([spans[first].user for first in firsts])
        self._chances = 1 / np.bincount(self._users)[self._users]  # each user is as likely
        for own, share in ((~is_outside, 1 - outside_share), (is_outside, outside_share)):
            self._chances[own] *= share / max(1, self._chances[own].sum())
        self._chances /= self._chances.sum()

        # A cell is one session's windows of one gesture.
        cells = sessions.ravel() * classes + np.array([span.gesture for span in spans], int)
        self._lengths = np.array([len(span.descriptors) for span in spans])
        self._starts = self._lengths.cumsum() - self._lengths
        counts = np.bincount(cells, self._lengths, len(keys) * classes)
        means = np.zeros((len(counts), self.orders.shape[1]), np.float32)
        np.add.at(means, cells, [span.descriptors.sum(0) for span in spans])
        means /= np.maximum(counts, 1)[:, None]
        self._residuals = np.concatenate(
            [span.descriptors - means[cell] for span, cell in zip(spans, cells, strict=True)]
        )
        made = counts.reshape(-1, classes) > 0
        self._known = np.asarray(made.any(0))
        # A session that lacks a gesture borrows the windows of one that has it.
        borrowed = np.where(made, np.arange(len(keys))[:, None], made.argmax(0)) * classes + np.arange(classes)
        borrowed[:, ~self._known] = cells[0]  # are drawn with the others, but never played or shown
        span_counts = np.bincount(cells, minlength=len(counts))
        self._by_cell = np.argsort(cells, kind="stable")
        self._span_counts, self._first_spans = span_counts[borrowed], (span_counts.cumsum() - span_counts)[borrowed]
        self._fit_departures(means.reshape(*made.shape, -1), made, is_outside)

    def _fit_departures(self, means: np.ndarray, made: np.ndarray, is_outside: np.ndarray) -> None:
        """Find each gesture's usual mean, and how the sessions depart from it."""

        def mean_of(chosen: np.ndarray) -> np.ndarray:
            weights = made * (self._chances * chosen)[:, None]
            return (weights[..., None] * means).sum(0) / np.maximum(weights.sum(0), 1e-9)[:, None]

        if (common := made[is_outside].any(0) & made[~is_outside].any(0)).any():  # another lab's units may differ
            means[is_outside, :, : self._channels] -= (mean_of(is_outside) - mean_of(~is_outside))[
                common, : self._channels
            ].mean()
        self._usual = self.constants["usual"] = mean_of(np.ones(len(means))).astype(np.float32)
        self._departures = (means - self._usual) * made[..., None]
        of_any = self._departures[:, self._active]
        of_any = (of_any - 0.7 * of_any.mean(1, keepdims=True))[made[:, self._active]]
        of_any = np.vstack([of_any, np.zeros_like(means[0, :1])])
        covariance = (of_any.T @ of_any / len(of_any))[self.orders[:, :, None], self.orders[:, None]].mean(0)
        variances, axes = np.linalg.eigh(covariance)
        self._root = (axes * np.sqrt(variances.clip(0))) @ axes.T  # the symmetric root, which is unique

    def sessions(self, count: int, rng: np.random.Generator) -> Sessions:
        real = self._real_sessions(count, rng)
        means, (gestures, seconds) = self._people(real, rng), self._script(count, rng)
        is_later = rng.random((count, 1, 1)) < _LATER
        labelled, session = self._calibrations(real, means, is_later, rng), np.arange(count)[:, None]
        spans = self._any_spans((real[:, None], gestures), rng)
        variability, own = np.exp(rng.normal(0, 0.15, (count, 1, 1, 1))), means[session, gestures][:, :, None]
        own += _REPETITION * (rng.standard_normal((count, STRETCHES, len(self._root))) @ self._root)[:, :, None]

        def windows_at(positions: np.ndarray) -> np.ndarray:
            rows = self._starts[spans] + np.minimum(abs(positions), self._lengths[spans] - 1)
            return own + variability.astype(np.float32) * self._residuals[rows]

        positions = rng.integers(self._lengths[spans], size=(count, STRETCHES, PROBES))
        probes = (windows_at(positions) + windows_at(positions - 2)) / 2
        windows = windows_at(positions[..., -1:] + rng.integers(-9, 7, (count, STRETCHES, WINDOWS)))
        seconds = np.repeat(seconds[..., None] / PROBES, PROBES, 2)
        is_blended = rng.random((count, STRETCHES)) < _BLENDED
        before = np.where(rng.random((count, STRETCHES)) < 0.5, np.roll(gestures, 1, 1), self._rest or 0)
        probes[:, :, 0] += (is_blended * rng.random(is_blended.shape))[..., None] * (
            means[session, before] - own[:, :, 0]
        )
        seconds[is_blended, 0] = np.minimum(seconds[is_blended, 0], 0.5)
        self._disturb(probes, windows, gestures, rng)

        labels = np.repeat(gestures[..., None], WINDOWS, 2)
        is_stale = rng.random(labels[:, 1:].shape) < _STALE
        labels[:, :-1][is_stale], windows[:, :-1][is_stale] = labels[:, 1:][is_stale], windows[:, 1:][is_stale]
        if len(self.orders) > 1:
            today, then = rng.uniform(-_TURN, _TURN, (2, count, 1, 1))
            slips = rng.choice([1, self._channels - 1], count) * (rng.random(count) < _MISPLACED)
            slips = self.orders[slips * labelled[..., 0].any(1), None]
            turning, when_labelled = (
                np.take_along_axis(self._part_turns(each), slips, 2)
                for each in (today, np.where(is_later, then, today))
            )
            labelled[..., 1:] = labelled[..., 1:] @ when_labelled
            probes, windows = (
                (each.reshape(count, -1, each.shape[3]) @ turning).reshape(each.shape) for each in (probes, windows)
            )
        users = np.broadcast_to(self._users[real, None, None], labels.shape).copy()
        return Sessions(probes, seconds.astype(np.float32), gestures, windows, labels, users, labelled)

    def _calibrations(
        self, real: np.ndarray, means: np.ndarray, is_later: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The `labelled` field of people with these `means`. If a session `is_later`, it was made on another day."""
        count, classes, _ = means.shape

        def happens(chance: float | np.ndarray, gestures: int = 1) -> np.ndarray:
            return rng.random((count, gestures, 1)) < chance

        # Where the person was recorded more than once, the drift is often a real one.
        is_other = (self._users[real, None] == self._users) & (real[:, None] != np.arange(len(self._users)))
        other = (rng.random(is_other.shape) * is_other).argmax(1)
        drift = self._random_departures(count, _DRIFT_SIZES, rng)
        is_real = happens(_REAL_DRIFT) & is_later & is_other.any(1)[:, None, None]
        drift = np.where(is_real, self._departures[other] - self._departures[real] + drift / 2, drift)
        labelled = means + np.where(is_later, 1, _SAME_DAY_DRIFT) * drift
        is_changed = happens(np.where(happens(_FORGETFUL), _MOST_CHANGED, _FEW_CHANGED), classes)
        others = self._people(self._real_sessions(count, rng), rng)
        labelled = np.where(is_changed & is_later & self._active[:, None], others, labelled)

        spans = self._any_spans(real, rng)
        rows = self._starts[spans] + rng.integers(self._lengths[spans], size=(count, classes, _LABELLED_WINDOWS))
        labelled += self._residuals[rows].mean(2)
        labelled = np.where(happens(_MISLABELLED, classes), rng.permutation(labelled, axis=1), labelled)
        is_missing = happens(_INCOMPLETE) & happens(rng.random((count, 1, 1)), classes)
        is_shown = happens(_CALIBRATED) & ~is_missing & self._known[:, None]
        return np.concatenate([is_shown, labelled], 2, dtype=np.float32)

    def _any_spans(self, cells: np.ndarray | tuple[np.ndarray, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """One span of each of the `cells`, which index sessions and gestures. A last axis of length 1 is added."""
        return self._by_cell[self._first_spans[cells] + rng.integers(self._span_counts[cells])][..., None]

    def _real_sessions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.choice(len(self._chances), count, p=self._chances))

    def _people(self, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The gestures' means of a made-up person for each of the `real` sessions."""
        return self._usual + _OWN * self._departures[real] + self._random_departures(len(real), _PERSON_SIZES, rng)

    def _random_departures(self, count: int, sizes: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
        """Shaped (people, gestures, descriptor). Each person's are scaled by a factor between the two `sizes`."""
        sessions, classes, size = self._departures.shape
        weighted = self._departures * np.sqrt(self._chances, dtype=np.float32)[:, None, None]

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal(shape, np.float32)

        moved = _JOINT * np.tensordot(normal(count, sessions), weighted, 1)
        moved += _SINGLE * (normal(classes, count, sessions) @ weighted.swapaxes(0, 1)).swapaxes(0, 1)
        of_any = _POOLED * (normal(count, classes, size) + normal(count, 1, size) / 2) @ self._root
        moved += (of_any + _WHITE * normal(count, classes, size)) * np.where(self._active, 1, 0.5)[:, None]
        moved *= rng.uniform(*sizes, (count, 1, 1))
        strengths = _STRENGTH * normal(count, 1, 1) + _CHANNEL_STRENGTH * normal(count, 1, self._channels)
        moved[..., : self._channels] += self._stronger(strengths, np.arange(classes))
        return moved

    def _stronger(self, log_factors: np.ndarray, gestures: np.ndarray) -> np.ndarray:
        """The change in the `gestures`' log amplitudes. Rest is partly the device's noise, so it changes less."""
        return log_factors / self.constants["spread"][0] * np.where(self._active[gestures], 1, 0.6)[..., None]

    def _script(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each stretch's gesture and seconds. The four orders are those of the scenarios."""
        step, size, known = np.arange(STRETCHES), (count, STRETCHES), np.flatnonzero(self._known)
        active = known[self._active[known]] if self._active[known].any() else known
        in_turn = rng.permuted(np.tile(active, (count, 1)), axis=1)
        rest = np.array(self._rest) if self._rest in known else in_turn[:, :1]

        def nth(numbers: np.ndarray) -> np.ndarray:
            return np.take_along_axis(in_turn, np.broadcast_to(numbers % len(active), size), 1)

        few = step % rng.integers(2, 5, (count, 1))
        shuffled, mostly_rest = rng.choice(known, size), np.where(step % 4, rng.choice(active, size), rest)
        blocked = np.where(step, nth((step - 1) * len(active) // (STRETCHES - 1)), rest)
        order = rng.integers(4, size=(count, 1))
        gestures = np.choose(order, [shuffled, blocked, mostly_rest, np.where(few, nth(few), rest)])
        seconds = np.exp(rng.uniform(np.log(0.3), np.log(8), size))
        return gestures, seconds * np.where(~self._active[gestures] & np.isin(order, (1, 2)), 10, 1)

    def _disturb(self, probes: np.ndarray, windows: np.ndarray, gestures: np.ndarray, rng: np.random.Generator) -> None:
        """Put in what goes wrong in use: daily activity in place of rest, and a fault that lasts for a while."""
        if self._background:
            is_replaced = ~self._active[gestures] & (rng.random(gestures.shape) < 2 * self._background_share)
            for at in zip(*is_replaced.nonzero(), strict=True):
                activity = self._background[rng.integers(len(self._background))]
                rows = rng.integers(len(activity), size=PROBES + WINDOWS)
                drawn = activity[rows][:, rng.choice(self.orders)]
                probes[at], windows[at] = drawn[:PROBES], drawn[PROBES:]
        dead = ContextLayers(self.constants).describe(np.zeros((1, self._channels, 8)))[0]
        for session in np.flatnonzero(rng.random(len(probes)) < 2 * _FAULTY):
            lasting, channel = slice(rng.integers(1, STRETCHES // 2)), rng.integers(-self._channels, self._channels)
            change = self._stronger(rng.normal(0, 2 * _STRENGTH, 1), gestures[session, lasting])[:, None]
            for each in (probes[session, lasting], windows[session, lasting]):
                if channel < 0:
                    each[..., : self._channels] += change
                else:
                    each[..., channel :: self._channels] = dead[channel :: self._channels]

    def _part_turns(self, electrodes: np.ndarray) -> np.ndarray:
        """The matrices that turn descriptors by parts of an electrode, through quadratic interpolation."""
        same = np.eye(self.orders.shape[1])
        ahead, behind = same[:, self.orders[1]], same[:, self.orders[self._channels - 1]]
        bend = (ahead + behind) / 2 - same
        return (same + electrodes * (ahead - behind) / 2 + electrodes**2 * bend).astype(np.float32)
