"""Which probes show something new: those of which the memory holds too few alike."""

import numpy as np


class Novelty:
    """The `remembered` points and those of the next `probes`, which are to be asked about, and admitted, in order.

    Points are alike if they are nearer than `radius`. Only the latest `capacity` that were admitted are remembered.
    """

    def __init__(self, remembered: np.ndarray, probes: np.ndarray, radius: float, capacity: int) -> None:
        self._points, self._first_probe, self._capacity = np.vstack([remembered, probes]), len(remembered), capacity
        norms = np.einsum("pc,pc->p", self._points, self._points)
        squared_distances = norms[:, None] + norms[self._first_probe :] - 2 * self._points @ probes.T
        self._alike = (squared_distances < radius**2).astype(np.int32)
        """Shaped (points, probes)."""
        self._held = list(range(len(remembered)))
        self.alike_remembered = self._alike[: len(remembered)].sum(0, dtype=np.int32)
        """Per probe, how many of the points that are remembered now are like it."""

    def admit(self, probe: int) -> None:
        self._held.append(self._first_probe + probe)
        self.alike_remembered += self._alike[self._held[-1]]
        if len(self._held) > self._capacity:
            self.alike_remembered -= self._alike[self._held.pop(0)]

    @property
    def remembered(self) -> np.ndarray:
        return self._points[self._held]
