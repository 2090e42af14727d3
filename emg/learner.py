"""The base class of the parts that learn from a stream, which lets their state be saved."""

from typing import ClassVar

import numpy as np


class Learner:
    """A part whose attributes named in `learnt` are all that changes as a stream runs. Each is a number or an array."""

    learnt: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, np.ndarray]:
        return {name.lstrip("_"): np.array(getattr(self, name)) for name in self.learnt}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        for name in self.learnt:
            value = state[name.lstrip("_")]
            setattr(self, name, value.copy() if value.ndim else value.item())

    def is_spoilt(self) -> bool:
        """Whether wild samples have ruined what was learnt, as they could in earlier releases."""
        return not all(np.isfinite(value).all() for value in self.state().values())
