"""The last stages, from probabilities to decisions. They carry on across recordings, as gestures in use do."""

from dataclasses import dataclass

import numpy as np

from emg.runtime.stage import Chunk, Stage


@dataclass(eq=False)
class Smoother(Stage):
    """A moving average of the probabilities of the latest `windows`, which span `smooth_ms`."""

    name, learnt = "smoother", ("_tail",)

    windows: int
    classes: int
    smooth_ms: float = 0

    @property
    def history_ms(self) -> float:
        return self.smooth_ms

    def reset(self) -> None:
        self._tail = np.zeros((0, self.classes))

    def process(self, chunk: Chunk) -> None:
        if self.windows == 1:
            return
        held = len(self._tail)
        joined = np.concatenate([self._tail, chunk.probabilities])
        self._tail = joined[-(self.windows - 1) :]
        totals = np.zeros((len(joined) + 1, self.classes))
        joined.cumsum(0, out=totals[1:])
        ends = np.arange(held + 1, len(totals))
        counts = np.minimum(ends, self.windows)
        chunk.probabilities = ((totals[held + 1 :] - totals[ends - counts]) / counts[:, None]).astype(np.float32)


@dataclass(eq=False)
class Rejector(Stage):
    """Decides on the likeliest gesture, or on `rest` until that has reached `threshold` for `hold_ms`."""

    name, learnt = "rejector", ("_candidate", "_held")

    threshold: float
    hold_ms: float
    rest: int | None
    step_ms: float
    """From one window to the next."""

    @property
    def history_ms(self) -> float:
        return self.hold_ms

    def reset(self) -> None:
        self._candidate = -1
        """The latest window's gesture, or -1 if it was below the threshold."""
        self._held = 0
        """For how many windows in a row that has been so."""

    def process(self, chunk: Chunk) -> None:
        chunk.gestures, chunk.rejected = self.decide(chunk.probabilities)

    def decide(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gesture decided for each of the next windows, and whether it is rest because it was rejected."""
        gestures = probabilities.argmax(1)
        if not ((self.threshold or self.hold_ms) and len(gestures)) or self.rest is None:
            return gestures, np.zeros(len(gestures), bool)
        candidates = np.where(probabilities.max(1) >= self.threshold, gestures, -1)
        positions = np.arange(len(candidates))
        changed = candidates != np.concatenate([[self._candidate], candidates[:-1]])
        held = positions + 1 - np.maximum.accumulate(np.where(changed, positions, -self._held))
        self._candidate, self._held = int(candidates[-1]), int(held[-1])
        rejected = (candidates < 0) | ((candidates != self.rest) & (held <= round(self.hold_ms / self.step_ms)))
        return np.where(rejected, self.rest, gestures), rejected
