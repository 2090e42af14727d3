"""Gesture events: each gesture once, in place of a decision for every window. This changes no decision."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emg.errors import InputError, did_you_mean
from emg.runtime.stage import Chunk, Stage
from emg.runtime.windows import Windowing

# All four were set by hand.
HOLD_MS = 100
"""A gesture is recognised once it has been decided for so long without a break."""
RELEASE_MS = 300
"""It has ended once it has not been decided for so long, or when another is recognised."""
WAKE_HOLD_MS = 1000
WAKE_S = 5.0


@dataclass(frozen=True)
class GestureEvent:
    """One gesture. Its times are those at which windows ended, in seconds of the signal that the stream has taken."""

    gesture: int
    """A position in the model's `classes`."""
    start_s: float
    recognised_s: float
    end_s: float | None
    """None in an onset, which is given when the gesture is recognised."""
    confidence: float
    """The gesture's mean probability, over the windows that were decided as it."""

    def row(self, classes: Sequence[str]) -> dict[str, Any]:
        """The event as commands print it."""
        end = {} if self.end_s is None else {"end_s": round(self.end_s, 6)}
        times = {"start_s": round(self.start_s, 6), "recognised_s": round(self.recognised_s, 6), **end}
        return {"gesture": classes[self.gesture], **times, "confidence": round(self.confidence, 4)}


class Wake(NamedTuple):
    """Other gestures count only if they start within `seconds` of this one's end."""

    gesture: int
    seconds: float

    @classmethod
    def named(cls, name: str | None, seconds: float, classes: Sequence[str], rest: int | None) -> "Wake | None":
        if name is None:
            return None
        gestures = [each for position, each in enumerate(classes) if position != rest]
        if name not in gestures:
            raise InputError(f"The wake gesture '{name}' is none of the model's. {did_you_mean(name, gestures)}")
        if not seconds > 0:
            raise InputError(f"The time after the wake gesture must be above 0 seconds, not {seconds:g}.")
        return cls(classes.index(name), seconds)


@dataclass
class _Candidate:
    """The windows that were decided as one gesture, from `start_s` to `last_s`."""

    gesture: int
    start_s: float
    last_s: float = 0
    windows: int = 0
    total_probability: float = 0

    def extend(self, times: np.ndarray, chances: np.ndarray) -> None:
        if len(times):
            self.last_s, self.windows = float(times[-1]), self.windows + len(times)
            self.total_probability += float(chances.sum(dtype=np.float64))


class EventFinder:
    """Turns decisions, which come every `step_ms`, into an onset and then a whole event for each gesture."""

    def __init__(self, rest: int | None, step_ms: float, wake: Wake | None = None) -> None:
        self._rest, self._wake = rest, wake
        self._hold, self._release, self._wake_hold = (
            max(1, round(ms / step_ms)) for ms in (HOLD_MS, RELEASE_MS, WAKE_HOLD_MS)
        )
        self._rising: _Candidate | None = None
        """The latest windows, if they are of a gesture that has not been recognised yet."""
        self._held: tuple[_Candidate, GestureEvent] | None = None
        """The gesture that has been recognised and has not ended, with its onset."""
        self._windows_away = 0
        self._awake_until_s = -np.inf if wake else np.inf

    def find(self, gestures: np.ndarray, chances: np.ndarray, times: np.ndarray) -> Iterator[GestureEvent]:
        """The onsets and events of the next windows, given each one's decision, its probability, and its time."""
        bounds = [*np.flatnonzero(np.diff(gestures, prepend=-1)).tolist(), len(gestures)]
        for first, stop in itertools.pairwise(bounds):
            yield from self._take_run(int(gestures[first]), chances[first:stop], times[first:stop])

    def finish(self) -> Iterator[GestureEvent]:
        """End the gesture that is being held, and forget one that is not recognised yet."""
        self._rising = None
        if self._held:
            (held, onset), self._held = self._held, None
            if self._counts(held):
                yield replace(onset, end_s=held.last_s, confidence=held.total_probability / held.windows)
            if self._wake and held.gesture == self._wake.gesture:
                self._awake_until_s = held.last_s + self._wake.seconds

    def _take_run(self, gesture: int, chances: np.ndarray, times: np.ndarray) -> Iterator[GestureEvent]:
        """Take consecutive windows that have the same decision."""
        rising, self._rising = self._rising, None
        if self._held and self._held[0].gesture == gesture:
            self._held[0].extend(times, chances)
            self._windows_away = 0
            return
        self._windows_away += len(times)
        if self._windows_away >= self._release:
            yield from self.finish()
        if gesture == self._rest:
            return
        if not rising or rising.gesture != gesture:
            rising = _Candidate(gesture, float(times[0]))
        lacking = (self._wake_hold if self._wake and gesture == self._wake.gesture else self._hold) - rising.windows
        rising.extend(times[:lacking], chances[:lacking])
        if len(times) < lacking:
            self._rising = rising
            return
        yield from self.finish()
        onset = GestureEvent(gesture, rising.start_s, rising.last_s, None, rising.total_probability / rising.windows)
        rising.extend(times[lacking:], chances[lacking:])
        self._held, self._windows_away = (rising, onset), 0
        if self._counts(rising):
            yield onset

    def _counts(self, candidate: _Candidate) -> bool:
        return candidate.start_s <= self._awake_until_s or bool(self._wake and candidate.gesture == self._wake.gesture)


@dataclass(eq=False)
class EventDetector(Stage):
    """Finds the events in a stream's decisions. A gesture carries on across a gap, so that it is not given twice."""

    windowing: Windowing
    rest: int | None
    wake: Wake | None = None

    def reset(self) -> None:
        self._finder = EventFinder(self.rest, self.windowing.step_ms(), self.wake)
        self._received = 0

    def new_recording(self) -> None:
        self._before_recording = self._received

    def process(self, chunk: Chunk) -> None:
        self._received += len(chunk.samples)
        if len(chunk.gestures):
            length, stride = self.windowing.grid
            times = (self._before_recording + chunk.windows.numbers * stride + length) / self.windowing.rate_hz
            chances = chunk.probabilities[np.arange(len(times)), chunk.gestures]
            chunk.events += self._finder.find(chunk.gestures, chances, times)

    def finish(self) -> Iterator[GestureEvent]:
        return self._finder.finish()
