"""The layers of `in_context`, a network that adapts to its wearer from a state which it writes itself.

The state has a slot for each gesture, which holds a running mean of the windows that the network took for that gesture,
and how many seconds those were. The layers that read the slots are trained for it, which is amortised inference.
They read each mean against the one that the slot began with: the training users', or that of a calibration.

Training runs these same layers on PyTorch's tensors. Any leading axes are batch axes.
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from emg.runtime.placement import placements

Array = Any
"""NumPy's or PyTorch's."""

LAGS = NEIGHBOURS = 3
KINDS = 1 + LAGS + NEIGHBOURS
"""The numbers that describe one channel of a window."""
NOTES = 4
"""A slot holds a descriptor, and so many numbers of the network's own choosing."""
PROBE_MS = 250
"""The time between the windows that are learnt from. The mean of two makes a *probe*, which updates the slots."""
SLOT_S = 6
"""A slot remembers about this much of its gesture, however long ago that was,"""
ACTIVITY_S = 45
"""and fades over this much of any gestures, so that one which is never claimed again is emptied."""
_HALF_FULL_S = 0.5
_LARGEST = 8  # standard deviations of a descriptor, which a dead channel exceeds


class _Prior(NamedTuple):
    """What each slot begins with. Each field is shaped (..., gestures, width)."""

    is_labelled: Array
    means: Array
    prototypes: Array
    hidden: Array
    """Is added to the slot's hidden layer."""


class Slots(NamedTuple):
    """The slots as the network sees them. Each field is shaped (..., gestures, width)."""

    hidden: Array
    departures: Array
    moves: Array
    """How far the mean is from the prior's, as a descriptor and as an embedding."""
    fullness: Array
    """From 0 to 1."""


class Reading(NamedTuple):
    """What the slots say of the wearer."""

    evidence: Array
    """For the placement under which the slots were filled, as a log-likelihood."""
    shift: Array
    bias: Array
    """Are added to a window's descriptor, and to the first hidden layer."""
    prototypes: Array
    sharpness: Array
    offsets: Array
    """Per gesture: the wearer's own mean embedding, how much a distance from it counts, and a term for its logit."""


class ContextLayers:
    """The network's arithmetic on its named `weights`. The constant factors only set the scale at which each starts.

    `labelled` is a calibration. Per gesture it has 1 and the mean descriptor, or 0 if the gesture was not shown.
    """

    arrays: Any = np

    def __init__(self, weights: Mapping[str, Array], labelled: Array = None) -> None:
        self.weights, self._labelled = weights, labelled

    def linear(self, name: str, inputs: Array) -> Array:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ self.weights[f"{name}.weight"].T
        return (outputs + self.weights.get(f"{name}.bias", 0)).reshape(*inputs.shape[:-1], outputs.shape[1])

    def relu(self, inputs: Array) -> Array:
        return np.maximum(inputs, 0)

    def softmax(self, logits: Array) -> Array:
        odds = np.exp(logits - logits.max(-1, keepdims=True))
        return odds / odds.sum(-1, keepdims=True)

    def sigmoid(self, inputs: Array) -> Array:
        return 0.5 + 0.5 * self.arrays.tanh(inputs / 2)

    def largest(self, scores: Array, count: int) -> Array:
        """The positions of the `count` highest `scores`, highest first."""
        return np.argsort(-scores, -1, kind="stable")[..., :count]

    def describe(self, windows: Array) -> Array:
        """The descriptors (batch, KINDS · channels) of `windows` (batch, channels, time).

        They are each channel's log amplitude, its autocorrelations, and its correlations with the next channels.
        """
        arrays, weights, (_, channels, length) = self.arrays, self.weights, windows.shape

        def products(first: Array, second: Array) -> Array:
            return arrays.einsum("bct,bct->bc", first, second)

        mean = windows.mean(2)
        centred = windows - mean[..., None]
        power = products(centred, centred) / length + weights["power_floor"]
        unit = centred / (power[..., None] * length) ** 0.5
        ring = arrays.concatenate([unit] * (2 + NEIGHBOURS // channels), 1)
        kinds = [arrays.log(power + weights["is_envelope"] * mean**2) / 2]
        kinds += [products(unit[..., lag:], unit[..., :-lag]) for lag in range(1, LAGS + 1)]
        kinds += [products(unit, ring[:, apart : apart + channels]) for apart in range(1, NEIGHBOURS + 1)]
        return ((arrays.concatenate(kinds, 1) - weights["centre"]) / weights["spread"]).clip(-_LARGEST, _LARGEST)

    def write(self, probes: Array) -> tuple[Array, Array, Array]:
        """The logits of `probes` before any adapting, the part of each that every slot takes, and what is written."""
        logits, hidden = self._decide(probes, self._first_reading)
        notes = self.linear("notes", hidden)
        # Squaring keeps an hour of rest from leaking into the other slots.
        claims = self.softmax(logits) ** 2 * self.sigmoid(notes[..., :1] + 2)
        return logits, claims, self.arrays.concatenate([probes, notes[..., 1:]], -1)

    def decay(self, claimed_s: Array) -> Array:
        """What the slots are divided by once they have taken so many seconds, shaped (..., gestures)."""
        active_s = (claimed_s * self.weights["is_active"]).sum(-1)[..., None]
        return (1 + claimed_s / SLOT_S) * (1 + active_s / ACTIVITY_S)

    @staticmethod
    def shrinkage(seconds: Array) -> Array:
        """What turns a slot's sum into its mean, shrunk towards 0 while the slot is nearly empty."""
        return 1 / (seconds + _HALF_FULL_S)

    @cached_property
    def _prior(self) -> _Prior:
        weights, labelled = self.weights, self._labelled
        if labelled is None:
            is_labelled, departures = 0 * weights["is_active"][:, None], 0 * weights["usual"]
        else:
            is_labelled, departures = labelled[..., :1], labelled[..., :1] * (labelled[..., 1:] - weights["usual"])
        means = weights["usual"] + departures
        return _Prior(
            is_labelled,
            self.arrays.concatenate([means, 0 * means[..., :1] * self.weights["notes.bias"][1:]], -1),
            self.linear("embedding", means),
            self.linear("labelled", departures) + is_labelled * weights["when_labelled"],
        )

    @cached_property
    def _first_reading(self) -> Reading:
        return self.read(0 * self._prior.means, 0 * self._prior.is_labelled[..., 0])

    def read_slots(self, means: Array, seconds: Array) -> Slots:
        """The slots that have these shrunk `means` (..., gestures, width) and `seconds`."""
        weights, prior, fullness = self.weights, self._prior, (seconds * self.shrinkage(seconds))[..., None]
        departures = means - fullness * prior.means
        moves = self.linear("embedding", departures[..., :-NOTES])
        distances = self.arrays.log1p((moves**2).sum(-1))[..., None]
        measures = [fullness, (seconds / SLOT_S)[..., None], distances, distances * prior.is_labelled]
        hidden = self.linear("content", departures) + self.linear("measures", self.arrays.concatenate(measures, -1))
        hidden = self.relu(hidden + prior.hidden + fullness * weights["when_full"])
        return Slots(hidden, departures[..., :-NOTES], moves, fullness)

    def evidence(self, slots: Slots) -> tuple[Array, Array]:
        """The evidence for the placement, and the summary of all the `slots` that it was found from."""
        pooled = slots.hidden.sum(-2)
        summary = self.relu(self.linear("summary", 0.4 * pooled))
        return 3 * self.linear("evidence", self.arrays.concatenate([summary, pooled], -1))[..., 0], summary

    def reading(self, evidence: Array, summary: Array, slots: Slots) -> Reading:
        weights, prior, (hidden, departures, moves, fullness) = self.weights, self._prior, slots
        # What the gestures have in common, such as the day's strength, also moves those that have not been made yet.
        counted = 0.3 + 0.7 * weights["is_active"][:, None]
        common = (counted * departures).sum(-2) / ((counted * fullness).sum(-2) + 1)
        expected = (self.linear("embedding", common * weights["following"]) + self.linear("move", summary))[
            ..., None, :
        ]
        per_slot = self.linear("per_slot", hidden)
        trust = 1 + per_slot[..., 2:] - prior.is_labelled / 2
        return Reading(
            evidence,
            shift=self.linear("shift", summary) - common * weights["undoing"],
            bias=self.linear("bias", summary),
            prototypes=prior.prototypes + expected + trust * (moves - fullness * expected),
            sharpness=2 * (per_slot[..., :1] + fullness + prior.is_labelled * (1.5 - fullness))[..., 0],
            offsets=per_slot[..., 1],
        )

    def read(self, sums: Array, seconds: Array) -> Reading:
        """What slots with these `sums` (..., gestures, width) and `seconds` (..., gestures) say."""
        slots = self.read_slots(sums * self.shrinkage(seconds)[..., None], seconds)
        return self.reading(*self.evidence(slots), slots)

    def classify(self, descriptors: Array, latest_probe: Array, reading: Reading) -> tuple[Array, Array]:
        """The logits and the last hidden layer. A window that is like the latest probe is averaged with it."""
        change = latest_probe - descriptors
        alike = self.sigmoid(self.weights["likeness"] - 0.3 * (self.linear("change", change) ** 2).sum(-1))
        return self._decide(descriptors + alike[..., None] * change, reading)

    def _decide(self, descriptors: Array, reading: Reading) -> tuple[Array, Array]:
        first = self.relu(self.linear("first", descriptors + reading.shift) + reading.bias)
        hidden = first + self.relu(self.linear("second", first))
        distances = ((self.linear("embedding", descriptors)[..., None, :] - reading.prototypes) ** 2).sum(-1)
        own = reading.offsets - reading.sharpness * self.arrays.log1p(distances)  # a Student's t about each prototype
        return self.linear("classifier", hidden) + own, hidden


@cache
def descriptor_orders(channels: int) -> np.ndarray:
    """Per placement, the order of a descriptor's values that describes the window with its channels so placed."""
    orders = placements(channels)
    mirrored = np.arange(len(orders))[:, None] >= channels
    # A pair of channels is listed under its first, which a mirrored placement reaches second.
    pairs = [np.where(mirrored, np.roll(orders, -apart, 1), orders) for apart in range(1, NEIGHBOURS + 1)]
    return np.hstack([kind * channels + own for kind, own in enumerate([orders] * (1 + LAGS) + pairs)])
