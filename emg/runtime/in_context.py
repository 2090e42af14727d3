"""The stage that runs `in_context` on a wearer's session: it adapts and classifies at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from emg.runtime.context_network import NOTES, PROBE_MS, ContextLayers, Reading, descriptor_orders
from emg.runtime.descriptors import describe_with_probes
from emg.runtime.placement import PlacementPrior
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing

_MIXED = 3  # of the likeliest placements
_AFTER_CALIBRATION = PlacementPrior(unmoved=1, slipped=0.5)
_PROBES_AT_ONCE, _WINDOWS_AT_ONCE = 64, 1024  # which bound memory


@dataclass(eq=False)
class InContextClassifier(Stage):
    """Keeps the network's slots under every placement, and mixes the likeliest placements' probabilities.

    `emg.packaging.graph` runs `_learn` and `_mixed` on PyTorch's tensors, so they must suit both kinds of array.
    """

    name, learnt = "in_context", ("_sums", "_seconds", "_seen", "_unpaired", "_latest_probe")

    weights: dict[str, np.ndarray]
    log_prior: np.ndarray
    """Of each placement. It has one entry for electrodes that form no ring."""
    windowing: Windowing
    labelled: np.ndarray | None = None
    """What `summarise` made of a calibration."""

    def reset(self) -> None:
        self._layers = ContextLayers(self.weights, self.labelled)
        self._orders = descriptor_orders(self.windowing.channels)[: len(self.log_prior)]
        gestures, size = self.weights["usual"].shape
        self._sums = np.zeros((len(self._orders), gestures, size + NOTES), np.float32)
        self._seconds = np.zeros((len(self._orders), gestures), np.float32)
        self._seen = 0
        self._unpaired, self._latest_probe = np.zeros((2, self._orders.shape[1]), np.float32)
        self._in_force: tuple[np.ndarray, np.ndarray, Reading] | None = None
        """What `_likeliest` gives for the present slots."""

    @property
    def cost_ms(self) -> float:
        return 0.3

    def summarise(self, inputs: Mapping[int, np.ndarray]) -> np.ndarray:
        summary = np.zeros((self._seconds.shape[1], 1 + self._orders.shape[1]), np.float32)
        for gesture, own in inputs.items():
            summary[gesture] = 1, *self._describe(own, 0)[0].mean(0)
        return summary

    def started_from(self, summary: np.ndarray) -> Stage:
        log_prior = _AFTER_CALIBRATION.added_to(0 * self.log_prior).astype(np.float32)
        return replace(self, log_prior=log_prior, labelled=summary.astype(np.float32))

    def process(self, chunk: Chunk) -> None:
        if chunk.placements is not None:  # a calibration asks how some windows look under these, before any adapting
            logits, _, _ = self._layers.write(self._describe(chunk.inputs(), 0)[0])
            chunk.probabilities = self._layers.softmax(logits)
            return
        step, seen = self.windowing.windows_in(PROBE_MS), self._seen
        halves, decided, self._seen = describe_with_probes(chunk.windows, seen, step, 0, self._describe)
        # A probe is the mean of two windows, and is in force from the window after the second.
        ends = np.flatnonzero(halves.numbers // step % 2)
        earlier = np.vstack([self._unpaired, halves.descriptors])
        probes, self._unpaired = (earlier[ends] + halves.descriptors[ends]) / 2, earlier[-1]
        since = np.searchsorted(halves.numbers[ends], decided.numbers)
        chunk.probabilities = np.empty((len(since), self._seconds.shape[1]), np.float32)
        for first in range(0, max(1, len(probes)), _PROBES_AT_ONCE):
            latest, found = self._learn(probes[first : first + _PROBES_AT_ONCE], 2 * step)
            own = np.flatnonzero((since >= first + bool(first)) & (since < first + len(latest)))
            for start in range(0, len(own), _WINDOWS_AT_ONCE):
                rows = own[start : start + _WINDOWS_AT_ONCE]
                at, descriptors = since[rows] - first, decided.descriptors[rows]
                probe = np.where(decided.numbers[rows, None] > step, latest[at], descriptors)
                chunk.probabilities[rows] = self._mixed(descriptors, probe, found, at)

    def _mixed(self, descriptors: np.ndarray, probe: np.ndarray, found: tuple, at: np.ndarray) -> np.ndarray:
        """The probabilities of windows, given each one's latest `probe`, and the row of `found` in force `at` it."""
        placed, shares, reading = found
        placing = np.arange(len(at))[:, None, None], self._orders[placed[at]]
        in_force = Reading(*(each[at] for each in reading))
        logits, _ = self._layers.classify(descriptors[placing], probe[placing], in_force)
        return (shares[at, None] @ self._layers.softmax(logits))[:, 0]

    def _describe(self, windows: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
        descriptors = self._layers.describe(np.ascontiguousarray(windows.swapaxes(1, 2), float)).astype(np.float32)
        return descriptors, descriptors[:, :0]

    def _learn(self, probes: np.ndarray, windows: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, Reading]]:
        """Write probes that are so many `windows` apart. Return what is in force before the first, and after each."""
        if self._in_force and not len(probes):
            return self._latest_probe[None], self._in_force
        _, claims, contents = self._layers.write(probes[:, self._orders])
        claimed_s = claims * (self.windowing.step_ms(windows) / 1000)
        sums, seconds = [self._sums], [self._seconds]
        for claimed, decay, content in zip(claimed_s, self._layers.decay(claimed_s), contents, strict=True):
            sums.append((sums[-1] + claimed[..., None] * content[:, None]) / decay[..., None])
            seconds.append((seconds[-1] + claimed) / decay)
        arrays = self._layers.arrays
        latest = arrays.vstack([self._latest_probe, probes])
        placed, shares, reading = found = self._likeliest(arrays.stack(sums), arrays.stack(seconds))
        self._sums, self._seconds, self._latest_probe = sums[-1], seconds[-1], latest[-1]
        self._in_force = placed[-1:], shares[-1:], Reading(*(each[-1:] for each in reading))
        return latest, found

    def _likeliest(self, sums: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, Reading]:
        """Per state of the slots: the likeliest placements, their posterior probabilities, and their readings."""
        reading = self._layers.read(sums, seconds)
        scores = reading.evidence + self.log_prior
        ranked = self._layers.largest(scores, min(_MIXED + 1, scores.shape[1]))
        rows, placed = np.arange(len(ranked))[:, None], ranked[:, :_MIXED]
        chosen = rows, placed
        # Each counts for as much as it beats the first that is left out, so none enters or leaves with a jump.
        posterior = self._layers.softmax(scores)
        left_out = posterior[rows, ranked[:, _MIXED:]] if scores.shape[1] > _MIXED else 0
        shares = posterior[chosen] - left_out + 1e-9
        return placed, shares / shares.sum(1, keepdims=True), Reading(*(each[chosen] for each in reading))
