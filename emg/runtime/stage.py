"""The one interface of a decoder's parts. A decoder is a list of `Stage`s, which each `Chunk` passes in turn."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from emg.runtime.windows import WindowSource, normalised, reordered

_UNSET: Any = None


@dataclass
class Chunk:
    """The next piece of a session. Its fields are None until a stage fills them in, in the order listed.

    From `shift` to `rejected`, each has a row for every window that is to be decided. There may be none.
    """

    samples: np.ndarray = _UNSET
    """The new samples as recorded, shaped (time, channels)."""
    signal: np.ndarray = _UNSET
    """The same as the filters leave them, perhaps at a lower rate."""
    windows: WindowSource = _UNSET
    shift: np.ndarray = _UNSET
    gain: np.ndarray = _UNSET
    """The classifier sees (window − shift) · gain. Both are float32, shaped (windows, columns)."""
    placements: np.ndarray = _UNSET
    """How the band is turned or mirrored, as a row of `placement.placements`. None stands for 0, which is neither."""
    log_likelihoods: np.ndarray = _UNSET
    """How well each window fits each of the wearer's own gestures, if a stage estimates that."""
    probabilities: np.ndarray = _UNSET
    """Shaped (windows, gestures)."""
    gestures: np.ndarray = _UNSET
    rejected: np.ndarray = _UNSET
    """The decisions, and whether each is rest because the likeliest gesture was withheld."""
    events: list[Any] = field(default_factory=list)
    """What stages noticed in this chunk, such as a dead channel. An event belongs to no window."""

    def inputs(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The `chosen` windows as a classifier takes them: normalised and aligned, shaped (batch, time, columns)."""
        windows = normalised(self.windows.gather(chosen), self.shift[chosen], self.gain[chosen])
        if self.placements is None:
            return windows
        return reordered(windows, self.placements[chosen], self.windows.windowing)


@dataclass(eq=False)
class Stage:
    """One step from samples to decisions, at work on one wearer's session.

    A subclass is a dataclass, whose fields are its fitted arrays and its settings. It must be causal, and give the same
    however a session is cut into chunks. It replaces a chunk's arrays and never writes into them: they may be cached.
    """

    name: ClassVar[str] = ""
    learnt: ClassVar[tuple[str, ...]] = ()
    """The attributes that hold what it learns of a wearer: numbers or arrays, which a stream saves under `name`."""
    may_be_unsaved: ClassVar[bool] = False
    """Whether a saved stream may lack its state, because earlier releases had no such stage."""

    def __post_init__(self) -> None:
        self.reset()
        self.new_recording()

    def reset(self) -> None:
        """Make the fresh state of a new wearer."""

    def new_recording(self) -> None:
        """Forget only what cannot span a gap in the signal."""

    def process(self, chunk: Chunk) -> None:
        """Read some fields of the next `chunk`, update the state, and fill in or replace others."""
        raise NotImplementedError

    def finish(self) -> Iterable[Any]:
        """The events that it was holding back, now that the signal has stopped."""
        return ()

    @property
    def history_ms(self) -> float:
        """How far back the probabilities of earlier windows affect its output. Scoring classifies that many too."""
        return 0

    @property
    def cost_ms(self) -> float:
        """About the processor time of one live decision. `benchmarks/decision_cost.py` sets it beside timings."""
        return 0

    @property
    def inner(self) -> Iterable["Stage"]:
        """The stages that run within this one."""
        return ()

    def status(self) -> dict[str, Any]:
        """What it has to tell of the session so far, by the name of the stream's property that gives it."""
        return {}

    def state(self) -> dict[str, np.ndarray]:
        return {name.lstrip("_"): np.array(getattr(self, name)) for name in self.learnt}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        for name in self.learnt:
            value = state[name.lstrip("_")]
            setattr(self, name, value.copy() if value.ndim else value.item())

    def is_spoilt(self) -> bool:
        """Whether wild samples have ruined what was learnt, as they could in earlier releases."""
        return not all(np.isfinite(value).all() for value in self.state().values())


@runtime_checkable
class TakesLabels(Protocol):
    """A classifying stage whose state can begin with a calibration's labelled windows."""

    def summarise(self, inputs: Mapping[int, np.ndarray]) -> np.ndarray:
        """What a calibrated model keeps of each gesture's `inputs`, which are as `Chunk.inputs` gives them."""

    def started_from(self, summary: np.ndarray) -> Stage:
        """A stage like this one that begins there, also after a `reset`."""


def run(stages: Iterable[Stage], chunk: Chunk) -> Chunk:
    """A copy of `chunk` that has passed the `stages`. Their events are added to the list that both have."""
    chunk = Chunk(**vars(chunk))
    for stage in stages:
        stage.process(chunk)
    return chunk


def walk(stages: Iterable[Stage]) -> Iterator[Stage]:
    """The `stages` and all within them, in the order in which they run."""
    for stage in stages:
        yield stage
        yield from walk(stage.inner)
