"""Made-up wearers and their sessions, on which `in_context` learns to adapt.

A few dozen real people would be learnt by heart. So each session takes a real person's windows, and moves each
gesture's mean at random, in the ways in which the training users differ from each other. It all happens on descriptors.
The constants were set by hand, and a few were compared on the development users of three Myo cohorts.
"""

from typing import NamedTuple

import numpy as np

from emg.data.recording import is_rest
from emg.runtime.context_network import KINDS, ContextLayers, descriptor_orders
from emg.training.batches import TrainingSet

STRETCHES, PROBES, WINDOWS = 16, 2, 3
"""A session has so many stretches of one gesture. In each, so many probes are written and windows classified."""

_STEP_MS = 100  # between the windows that are kept
_MOST_WINDOWS, _MOST_OF_A_SPAN, _MOST_SPANS = 300_000, 100, 8  # the last per session and gesture
_FLOOR = 1e-4  # of the training users' power
# A gesture's mean keeps this much of its person's departure from the usual, and gets random departures of these sizes:
_OWN = 0.9
_JOINT, _SINGLE, _POOLED, _WHITE = 0.5, 0.4, 0.6, 0.15  # of all gestures together, its own, any gesture's, and noise
_STRENGTH, _CHANNEL_STRENGTH = 0.25, 0.1  # standard deviations of log amplitude
_TURN = 0.5  # electrodes, either way
_STALE = 0.12  # the share of windows that belong to the next stretch, of which no probe has been written yet
_BLENDED = 0.2  # the share of stretches that begin with a transition
_FAULTY = 0.08  # the share of sessions that begin with a dead channel, and of those that begin at another strength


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


class _Span(NamedTuple):
    source: int
    """0 for the own users, 1 for outside users, and 2 for background activity."""
    session: int
    user: int
    gesture: int
    descriptors: np.ndarray


class SimulatedWearers:
    def __init__(self, training: TrainingSet, outside_share: float, background_share: float) -> None:
        data = training.input_cache.data
        self._channels, self._rest, self._background_share = data.channels, data.rest, background_share
        self.orders = descriptor_orders(data.channels)[: None if training.input_cache.ring else 1]
        classes = len(data.description.classes)
        self._active = ~is_rest(np.arange(classes), data.rest)
        self.constants = _describing_constants(training) | {"is_active": self._active}
        """The network's arrays that are not trained."""
        spans = _spans(training, ContextLayers(self.constants))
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
        self._known = made.any(0)
        # A session that lacks a gesture borrows the windows of one that has it.
        borrowed = np.where(made, np.arange(len(keys))[:, None], made.argmax(0)) * classes + np.arange(classes)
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
        real = rng.choice(len(self._chances), count, p=self._chances)
        means, (gestures, seconds) = self._gesture_means(real, rng), self._script(count, rng)
        session = np.arange(count)[:, None]
        cells = real[:, None], gestures
        spans = self._by_cell[self._first_spans[cells] + rng.integers(self._span_counts[cells])][..., None]
        variability, own = np.exp(rng.normal(0, 0.15, (count, 1, 1, 1))), means[session, gestures][:, :, None]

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
            turning = self._part_turns(rng.uniform(-_TURN, _TURN, (count, 1, 1)))
            probes, windows = (
                (each.reshape(count, -1, each.shape[3]) @ turning).reshape(each.shape) for each in (probes, windows)
            )
        users = np.broadcast_to(self._users[real, None, None], labels.shape).copy()
        return Sessions(probes, seconds.astype(np.float32), gestures, windows, labels, users)

    def _gesture_means(self, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A made-up person's for each of the `real` sessions, shaped (people, gestures, descriptor)."""
        count, (sessions, classes, size) = len(real), self._departures.shape
        weighted = self._departures * np.sqrt(self._chances, dtype=np.float32)[:, None, None]

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal(shape, np.float32)

        moved = _JOINT * np.tensordot(normal(count, sessions), weighted, 1)
        moved += _SINGLE * (normal(classes, count, sessions) @ weighted.swapaxes(0, 1)).swapaxes(0, 1)
        of_any = _POOLED * (normal(count, classes, size) + normal(count, 1, size) / 2) @ self._root
        moved += (of_any + _WHITE * normal(count, classes, size)) * np.where(self._active, 1, 0.5)[:, None]
        moved *= rng.uniform(0.6, 1.4, (count, 1, 1))
        strengths = _STRENGTH * normal(count, 1, 1) + _CHANNEL_STRENGTH * normal(count, 1, self._channels)
        moved[..., : self._channels] += self._stronger(strengths, np.arange(classes))
        return self._usual + _OWN * self._departures[real] + moved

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


def _describing_constants(training: TrainingSet) -> dict[str, np.ndarray]:
    """Those that `ContextLayers.describe` needs. All channels get the same, so that a band can be turned."""
    windows = training.inputs(*training.windows.sample(2000)).swapaxes(1, 2).astype(float)
    means, amplitudes = windows.mean(2), windows.std(2)
    # Only in a rectified signal does a window's mean rise with its spread.
    means, amplitudes = means - means.mean(0), amplitudes - amplitudes.mean(0)
    is_envelope = (means * amplitudes).sum() > 0.5 * np.linalg.norm(means) * np.linalg.norm(amplitudes)
    constants = {"power_floor": np.array(_FLOOR * windows.var(2).mean() + 1e-30), "is_envelope": np.array(is_envelope)}
    wide = np.array(100.0)  # so that nothing is clipped
    found = wide * ContextLayers(constants | {"centre": np.array(0), "spread": wide}).describe(windows)
    found, channels = found.reshape(len(windows), KINDS, -1), windows.shape[1]
    spreads = np.maximum(found.std((0, 2)), 0.01) * np.where(np.arange(KINDS), 1, 0.6)  # amplitudes tell most
    return constants | {"centre": found.mean((0, 2)).repeat(channels), "spread": spreads.repeat(channels)}


def _spans(training: TrainingSet, layers: ContextLayers) -> list[_Span]:
    """The descriptors of the training spans, aligned. A large cohort's are sampled."""
    found, first_user, rng = [], 0, np.random.default_rng(0)
    for source, part in enumerate((training, training.outside, training.background)):
        if part is None:
            continue
        ranges, step = rng.permutation(part.windows.ranges), part.input_cache.preprocessor.windows_in(_STEP_MS)
        _, cells, sizes = np.unique(ranges[["session", "gesture"]], return_inverse=True, return_counts=True)
        in_cell = np.argsort(np.argsort(cells, kind="stable")) - (sizes.cumsum() - sizes)[cells]
        most_spans = np.clip(2 * _MOST_WINDOWS // (_MOST_OF_A_SPAN * len(sizes)), 1, _MOST_SPANS)
        for own in ranges[in_cell < most_spans * (8 if source == 2 else 1)]:
            numbers = np.arange(own["first"], own["first"] + (own["count"] - 1) * own["step"] + 1, step)
            numbers = numbers[rng.integers(max(1, len(numbers) - _MOST_OF_A_SPAN)) :][:_MOST_OF_A_SPAN]
            windows = np.ascontiguousarray(part.inputs(own.repeat(len(numbers)), numbers).swapaxes(1, 2))
            user = first_user + int(np.searchsorted(part.users, own["user"]))
            descriptors = layers.describe(windows).astype(np.float32)
            found.append(_Span(source, int(own["session"]), user, int(own["gesture"]), descriptors))
        first_user += len(part.users)
    return found
