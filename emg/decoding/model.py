"""A tested model, loaded from its file."""

import hashlib
import json
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, Self, TypedDict, cast

from emg.config import Config
from emg.data.marks import recording_marks
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import PipelineState, packed, unpacked
from emg.decoding.repetitions import Repetition
from emg.decoding.runnable import About, RunnableModel
from emg.decoding.voters import Voters
from emg.errors import InputError
from emg.files import check_version
from emg.runtime.monitor import Levels
from emg.runtime.stage import Stage
from emg.runtime.stream_file import ModelDigests

FORMAT_VERSION = 5
"""Version 4 adds a calibration, and 5 `in_context` and `align.turned_background`. See `stored_config`."""


class ModelFile(TypedDict):
    """The content of a saved model."""

    format_version: int
    config: dict[str, Any]
    pipelines: list[PipelineState]
    data: dict[str, Any]
    """The `Description` of the data set that it was trained on."""
    calibration: NotRequired[dict[str, Any]]
    """The state of its `Calibration`, and the `warnings` that were given."""
    calibrated_with: NotRequired[list[str]]
    """The marks of the calibration's repetitions, by which a test leaves them out. Earlier models lack them."""
    cohorts: NotRequired[list[dict[str, Any]]]
    """The cohorts that it learnt from, with their credits. Earlier models lack it."""
    channel_names: NotRequired[tuple[str, ...]]
    unit: NotRequired[str]
    levels: NotRequired[dict[str, Any] | None]
    """The fields of that data's `Levels`. Earlier models lack these three."""


class Model(RunnableModel):
    """The model that a file holds, which runs on PyTorch and scikit-learn."""

    def __init__(self, state: ModelFile, digest: str = "") -> None:
        """`digest` is that of the model's file."""
        data, calibration = state["data"], state.get("calibration")
        rest = None if data["rest"] is None else data["classes"].index(data["rest"])
        self._state, self._config = state, Config.model_validate(state["config"])
        ensemble = Ensemble.restored(state["pipelines"], self._config, len(data["classes"]), rest)
        if state["format_version"] < 3 and ensemble.first.preprocessor.features:
            # Such a model ignored `adapt`. It stores nothing for alignment or the memory, so those stay off.
            self._config = self._config.updated({"adapt": 0})
        preprocessors = [pipeline.preprocessor for pipeline in ensemble]
        steps = [pair for each in preprocessors for pair in zip(each.steps, each.built_steps(), strict=True)]
        about = About(
            classes=tuple(data["classes"]),
            rest=rest,
            ring=data.get("ring", False),
            windowing=preprocessors[0],
            channel_names=tuple(state.get("channel_names", ())),
            unit=state.get("unit", ""),
            levels=Levels(**levels) if (levels := state.get("levels")) else None,
            cohorts=state.get("cohorts", []),
            zero_phase=[options["kind"] for options, step in steps if not step.causal],
            advise_below=self._config.calibration.advise_below,
            digests=ModelDigests(_content_digest(state), digest),
        )
        super().__init__(about, calibration)
        self._ensemble = replace(ensemble, calibration=self._calibration)

    def _stages(self) -> tuple[Voters, list[Stage]]:
        return self._ensemble.voters(self._config), self._ensemble.deciding_stages(self._config)

    def _with(self, calibration: dict[str, Any], repetitions: list[Repetition]) -> Self:
        state = self._state.copy()
        state["config"], state["format_version"] = stored_config(self._config, least_version=4)
        state["calibration"] = calibration
        state["calibrated_with"] = [mark for each in repetitions for mark in recording_marks(each.signal)]
        return type(self)(state)

    def _saved(self) -> bytes:
        return packed(self._state)


def stored_config(config: Config, least_version: int = 3) -> tuple[dict[str, Any], int]:
    """The config as a model's file has it, and the lowest version that holds it, so that older releases can read it."""
    if any("in_context" in each.members or each.align.turned_background != 1 for each in config.decoders):
        return config.model_dump(), FORMAT_VERSION
    return config.model_dump(exclude={"align": {"turned_background"}}), least_version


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
        if path.suffix in (".yaml", ".yml"):
            raise InputError(f"{path}: not an emg-tune model. If it is a config, `emg-tune test` trains one from it.")
        raise InputError(f"{path}: not an emg-tune model, or a damaged one. Run `emg-tune test` again.")
    check_version(path, "model", state.get("format_version"), FORMAT_VERSION)
    if not state.get("pipelines") or "data" not in state:
        raise InputError(f"{path}: a trial's checkpoint, not a model. `emg-tune test` saves models.")
    return Model(cast(ModelFile, state), hashlib.sha256(content).hexdigest())
