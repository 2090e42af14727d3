"""The methods of a model, whether it was loaded from its file or from a wheel."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from emg.data.names import some
from emg.decoding.calibrating import calibrate
from emg.decoding.repetitions import Recordings, Repetition, repetitions_of
from emg.decoding.voters import Calibration, Voters
from emg.errors import InputError
from emg.files import write_bytes
from emg.runtime.advice import Adviser
from emg.runtime.events import WAKE_S, EventDetector, Wake
from emg.runtime.monitor import Levels, Monitor, faults_of
from emg.runtime.stage import Stage
from emg.runtime.stream import Decisions, Stream
from emg.runtime.stream_file import ModelDigests
from emg.runtime.windows import Windowing


@dataclass(frozen=True)
class About:
    """What a model knows besides its stages."""

    classes: tuple[str, ...]
    rest: int | None
    ring: bool
    windowing: Windowing
    channel_names: tuple[str, ...]
    unit: str
    levels: Levels | None
    cohorts: list[dict[str, Any]]
    zero_phase: list[str]
    """The kinds of its signal steps that are not causal."""
    advise_below: float
    digests: ModelDigests


class RunnableModel(ABC):
    """A trained classifier. Each call treats its input as a new wearer's; a `stream` adapts from call to call."""

    def __init__(self, about: About, calibration: dict[str, Any] | None) -> None:
        """`calibration` is the state of a `Calibration`, and the `warnings` that were given."""
        self._about, self._calibration = about, Calibration.restored(calibration) if calibration else None
        self.calibration_warnings: tuple[str, ...] = tuple(calibration["warnings"]) if calibration else ()
        self.classes, self.cohorts = about.classes, about.cohorts
        self.rate_hz, self.channels = about.windowing.rate_hz, about.windowing.channels
        self.window_samples, self.stride_samples = about.windowing.grid
        self.channel_names, self.unit = about.channel_names, about.unit

    @abstractmethod
    def _stages(self) -> tuple[Voters, list[Stage]]:
        """A new session's voters, and its stages from their probabilities to decisions."""

    @abstractmethod
    def _with(self, calibration: dict[str, Any], repetitions: list[Repetition]) -> Self:
        """This model with another calibration, which was made from the `repetitions`."""

    @abstractmethod
    def _saved(self) -> bytes:
        """The content of the file that `save` writes."""

    def stream(self, wake: str | None = None, wake_s: float = WAKE_S) -> Stream:
        """A new `Stream`. With a `wake` gesture, the others give events only for `wake_s` seconds after it."""
        for kind in self._about.zero_phase:
            raise InputError(
                f"This model cannot stream: its {kind} step is zero-phase, so it needs samples "
                "that have not arrived yet. Use decide() on whole recordings, or train with zero_phase: false."
            )
        return self._session(wake, wake_s)

    def decide(self, recording: np.ndarray, wake: str | None = None, wake_s: float = WAKE_S) -> Decisions:
        """The decisions for a whole recording, shaped (time, channels)."""
        stream = self._session(wake, wake_s)
        found = stream.push(recording)
        return replace(found, advice=stream.advice, events=found.events + stream.finish())

    def predict_proba(self, windows: np.ndarray) -> np.ndarray:
        """The probabilities (batch, classes) of windows (batch, channels, time) in the order recorded."""
        return self._session().predict_proba(windows)

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self._session().predict(windows)

    def calibrated(self, recordings: Recordings) -> Self:
        """A model for one wearer, from `{gesture: [recording, ...]}`. It replaces any earlier calibration.

        Each recording is shaped (time, channels), and holds one repetition. Some gestures may be missing.
        """
        about = self._about
        repetitions = repetitions_of(recordings, self.classes, about.rest, about.windowing)
        calibration, warnings = calibrate(self._stages()[0], repetitions, self.classes, about.ring)
        if about.levels:
            faults = faults_of({each.name: each.signal for each in repetitions}, about.levels, self.channel_names)
            warnings += [f"{some(names, 3)}: {fault}" for fault, names in faults.items()]
        for warning in warnings:
            logging.getLogger("emg-tune").warning("Warning: %s", warning)
        return self._with(calibration.state() | {"warnings": warnings}, repetitions)

    def save(self, path: Path | str) -> None:
        """Write the model to a file, for the function that loaded this one."""
        if Path(path).is_dir():
            raise InputError(f"{path}: is a folder. Name a file for the model, such as wearer.pt.")
        write_bytes(Path(path), self._saved())

    def fit(self, *arguments: Any) -> None:
        """Refuse to be fitted. The method exists because LibEMG requires it of a classifier."""
        self._session().fit(*arguments)

    def _session(self, wake: str | None = None, wake_s: float = WAKE_S) -> Stream:
        about, (voters, deciding) = self._about, self._stages()
        stages = [*voters.stages(self._calibration), *deciding]
        stages.append(EventDetector(about.windowing, about.rest, Wake.named(wake, wake_s, self.classes, about.rest)))
        if about.levels:
            stages.append(Monitor(about.levels, self.rate_hz, self.channel_names))
        if not self._calibration:
            stages.append(Adviser(about.windowing, len(self.classes), about.advise_below))
        return Stream(stages, about.windowing, about.rest, about.digests)
