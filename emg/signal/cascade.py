"""Running a filter that has been designed."""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow submodules load on first use

from emg.runtime.filtering import Transform


@dataclass(frozen=True)
class Cascade:
    """A filter of second-order `sections`, if any, after which the last sample of every `factor` is kept."""

    sections: np.ndarray | None
    causal: bool = True
    factor: int = 1

    def start(self) -> Transform:
        """A transform for one recording."""
        sections, state, seen = self.sections, None, 0

        def transform(samples: np.ndarray) -> np.ndarray:
            nonlocal state, seen
            if sections is None or not len(samples):
                return samples
            if not self.causal:
                padding = min(len(samples) - 1, 3 * (2 * len(sections) + 1))
                return scipy.signal.sosfiltfilt(sections, samples, axis=0, padlen=padding)
            if state is None:  # as if the first sample had always been there, so an offset does not ring
                state = scipy.signal.sosfilt_zi(sections)[:, :, None] * samples[0]
            filtered, state = scipy.signal.sosfilt(sections, samples, axis=0, zi=state)
            first, seen = (-1 - seen) % self.factor, seen + len(samples)
            return filtered[first :: self.factor]

        return transform
