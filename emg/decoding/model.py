"""A tested model, loaded from its file."""

import hashlib
import json
import logging
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from emg.config import Config
from emg.data.names import some
from emg.decoding.calibrating import calibrate
from emg.decoding.ensemble import Calibration, Ensemble
from emg.decoding.pipeline import PipelineState, packed, unpacked
from emg.decoding.repetitions import Recordings, repetitions_of
from emg.errors import InputError
from emg.files import check_version, write_bytes
from emg.runtime.advice import Adviser
from emg.runtime.events import WAKE_S, EventDetector, Wake
from emg.runtime.monitor import Levels, Monitor, faults_of
from emg.runtime.stream import Decisions, Stream
from emg.runtime.stream_file import ModelDigests

FORMAT_VERSION = 3
CALIBRATED_VERSION = 4
"""Only a calibrated model has it, since earlier releases would pass over its calibration."""


class ModelFile(TypedDict):
    """The content of a saved model."""

    format_version: int
    config: dict[str, Any]
    pipelines: list[PipelineState]
    data: dict[str, Any]
    """The `Description` of the data set that it was trained on."""
    calibration: NotRequired[dict[str, Any]]
    """The state of its `Calibration`, and the `warnings` that were given."""
    cohorts: NotRequired[list[dict[str, Any]]]
    """The cohorts that it learnt from, with their credits. Earlier models lack it."""
    channel_names: NotRequired[tuple[str, ...]]
    unit: NotRequired[str]
    levels: NotRequired[dict[str, Any] | None]
    """The fields of that data's `Levels`. Earlier models lack these three."""


class Model:
    """A trained classifier. Each call treats its input as a new wearer's; a `stream` adapts from call to call."""

    def __init__(self, state: ModelFile, digest: str = "") -> None:
        """`digest` is that of the model's file."""
        self.classes: tuple[str, ...] = tuple(state["data"]["classes"])
        rest = None if state["data"]["rest"] is None else self.classes.index(state["data"]["rest"])
        self._digests = ModelDigests(_content_digest(state), digest)
        self._config = Config.model_validate(state["config"])
        self._ensemble = Ensemble.restored(state["pipelines"], self._config, len(self.classes), rest)
        if calibration := state.get("calibration"):
            self._ensemble = replace(self._ensemble, calibration=Calibration.restored(calibration))
        self.calibration_warnings: tuple[str, ...] = tuple(calibration["warnings"]) if calibration else ()
        self._state, preprocessor = state, self._ensemble.first.preprocessor
        if state["format_version"] < 3 and preprocessor.features:
            # Such a model ignored `adapt`. It stores nothing for alignment or the memory, so those stay off.
            self._config = self._config.updated({"adapt": 0})
        self.rate_hz, self.channels = preprocessor.rate_hz, preprocessor.channels
        self.window_samples, self.stride_samples = preprocessor.grid
        self.channel_names, self.unit = tuple(state.get("channel_names", ())), state.get("unit", "")
        self.cohorts = state.get("cohorts", [])
        self._levels = Levels(**levels) if (levels := state.get("levels")) else None

    def stream(self, wake: str | None = None, wake_s: float = WAKE_S) -> Stream:
        """With a `wake` gesture, the others give events only for `wake_s` seconds after it."""
        preprocessors = [pipeline.preprocessor for pipeline in self._ensemble]
        steps = [pair for each in preprocessors for pair in zip(each.steps, each.built_steps(), strict=True)]
        for options, step in steps:
            if not step.causal:
                raise InputError(
                    f"This model cannot stream: its {options['kind']} step is zero-phase, so it needs samples "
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

    def calibrated(self, recordings: Recordings) -> "Model":
        """A model for one wearer, from `{gesture: [recording, ...]}`. It replaces any earlier calibration.

        Each recording is shaped (time, channels), and holds one repetition. Some gestures may be missing.
        """
        first = self._ensemble.first
        repetitions = repetitions_of(recordings, self.classes, first.adaptation.rest, first.preprocessor)
        ring = self._state["data"].get("ring", False)
        calibration, warnings = calibrate(self._ensemble, self._config, repetitions, self.classes, ring)
        if self._levels:
            faults = faults_of({each.name: each.signal for each in repetitions}, self._levels, self.channel_names)
            warnings += [f"{some(names, 3)}: {fault}" for fault, names in faults.items()]
        for warning in warnings:
            logging.getLogger("emg-tune").warning("Warning: %s", warning)
        state = self._state.copy()
        state["config"], state["format_version"] = self._config.model_dump(), CALIBRATED_VERSION
        state["calibration"] = calibration.state() | {"warnings": warnings}
        return Model(state)

    def save(self, path: Path | str) -> None:
        """Write the model to a file, for `load_model`."""
        if Path(path).is_dir():
            raise InputError(f"{path}: is a folder. Name a file for the model, such as wearer.pt.")
        write_bytes(Path(path), packed(self._state))

    def fit(self, *arguments: Any) -> None:
        """Refuse to be fitted. The method exists because LibEMG requires it of a classifier."""
        self._session().fit(*arguments)

    def _session(self, wake: str | None = None, wake_s: float = WAKE_S) -> Stream:
        ensemble, config, first = self._ensemble, self._config, self._ensemble.first
        stages = [*ensemble.voting_stages(config), *ensemble.deciding_stages(config)]
        rest = first.adaptation.rest
        stages.append(EventDetector(first.preprocessor, rest, Wake.named(wake, wake_s, self.classes, rest)))
        if self._levels:
            stages.append(Monitor(self._levels, self.rate_hz, self.channel_names))
        if not ensemble.calibration:
            stages.append(Adviser(first.preprocessor, len(self.classes), config.calibration.advise_below))
        return Stream(stages, first.preprocessor, rest, self._digests)


def _content_digest(state: ModelFile) -> str:
    """A hash of the model's settings and arrays, which is the same in its own file and in MLflow."""
    text = json.dumps(state, default=lambda tensor: hashlib.sha256(tensor.numpy().tobytes()).hexdigest())
    return hashlib.sha256(text.encode()).hexdigest()


def load_model(path: Path | str) -> Model:
    """Load the model that `test` or `Model.save` saved. No pickled code is run."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. `emg-tune test` prints the path of the model that it saves.")
    content = path.read_bytes()
    try:
        state = unpacked(content)
    except (pickle.UnpicklingError, RuntimeError, EOFError, ValueError, LookupError, OSError):
        state = None
    if not isinstance(state, dict):
        raise InputError(f"{path}: not an emg-tune model, or a damaged one. Run `emg-tune test` again.")
    check_version(path, "model", state.get("format_version"), CALIBRATED_VERSION)
    if not state.get("pipelines") or "data" not in state:
        raise InputError(f"{path}: a trial's checkpoint, not a model. `emg-tune test` saves models.")
    return Model(cast(ModelFile, state), hashlib.sha256(content).hexdigest())
