"""The form of a model that `mlflow.pyfunc.load_model` loads. Logged models name this module, so it cannot move.

A PyTorch file has a pickle inside, even if it is read safely. So here the tensors are NumPy arrays, and the rest is
JSON.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from emg.decoding.model import FORMAT_VERSION, Model, ModelFile
from emg.files import check_version

_STRUCTURE, _ARRAYS = "model.json", "arrays.npz"
_ARRAY_KEY = "$array"


def write_state(state: ModelFile, folder: Path) -> None:
    """Write a saved model's content into a new folder."""
    arrays = []

    def set_aside(tensor: torch.Tensor) -> dict[str, str]:
        arrays.append(tensor.numpy())
        return {_ARRAY_KEY: f"arr_{len(arrays) - 1}"}  # as `savez` names them

    folder.mkdir()
    (folder / _STRUCTURE).write_text(json.dumps(state, default=set_aside))
    np.savez(folder / _ARRAYS, *arrays)


def signature_of(state: ModelFile) -> Any:
    """The `ModelSignature`: a recording (time, channels) goes in, and one row per window comes out."""
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema, TensorSpec

    recording = TensorSpec(np.dtype("float64"), (-1, state["pipelines"][0]["front"]["channels"]))
    probabilities = [ColSpec("double", f"p_{name}") for name in state["data"]["classes"]]
    decisions = [ColSpec("double", "time_s"), ColSpec("string", "gesture"), *probabilities]
    return ModelSignature(Schema([recording]), Schema(decisions))


class RecordingDecoder:
    """A model behind MLflow's `predict`, which treats each recording as a new wearer's."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def get_raw_model(self) -> Model:
        """The model itself, which can also stream. MLflow's method of the same name calls this."""
        return self._model

    def predict(self, model_input: np.ndarray, params: object = None) -> pd.DataFrame:
        model = self._model
        found = model.decide(np.asarray(model_input))
        columns = {"time_s": found.samples / model.rate_hz, "gesture": np.array(model.classes, object)[found.gestures]}
        probabilities = zip(model.classes, found.probabilities.T.astype(float), strict=True)
        decisions = pd.DataFrame(columns | {f"p_{name}": values for name, values in probabilities})
        decisions.attrs["signal_warnings"] = [asdict(each) for each in found.warnings]
        return decisions


def _load_pyfunc(data_path: str) -> RecordingDecoder:
    """The function that MLflow calls, with the folder that `write_state` made."""
    structure, arrays_file = Path(data_path, _STRUCTURE).read_bytes(), Path(data_path, _ARRAYS)
    with np.load(arrays_file, allow_pickle=False) as arrays:

        def with_tensor(node: dict[str, str]) -> object:
            return torch.from_numpy(arrays[node[_ARRAY_KEY]]) if _ARRAY_KEY in node else node

        state = json.loads(structure, object_hook=with_tensor)
    check_version(data_path, "model", state.get("format_version"), FORMAT_VERSION)
    return RecordingDecoder(Model(state, hashlib.sha256(structure + arrays_file.read_bytes()).hexdigest()))
