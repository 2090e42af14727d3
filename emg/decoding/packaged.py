"""The model in a wheel. It builds its stages from what `emg.packaging` stored, and needs no PyTorch or scikit-learn."""

import hashlib
import importlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy  # its slow submodules load on first use

from emg.decoding.repetitions import Repetition
from emg.decoding.runnable import RunnableModel
from emg.decoding.voters import Voters
from emg.errors import InputError
from emg.files import check_version
from emg.runtime.classification import soft_vote
from emg.runtime.power_statistics import power_statistics
from emg.runtime.stage import Stage
from emg.runtime.stream_file import ModelDigests
from emg.signal.framing import Framing

FORMAT_VERSION = 1
"""Of a saved calibration. The stored stages have none, since only the code beside them reads them."""
STRUCTURE_FILE, ARRAYS_FILE = "model.json", "model.npz"
_PACKAGE = __name__.partition(".")[0]
_BATCH = 256  # windows at a time, which bounds a network's memory


@dataclass(frozen=True)
class PackagedFraming(Framing):
    """What stands for a preprocessor, whose signal steps lower the rate by `factor`."""

    factor: int = 1

    @property
    def decimation(self) -> int:
        return self.factor


@dataclass(frozen=True)
class OnnxNetwork:
    """A network as an ONNX `graph`, from inputs (batch, channels, length) to probabilities."""

    graph: bytes

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        session = onnx_session(self.graph)
        return np.concatenate([session.run(None, {"inputs": batch})[0] for batch in _batches(inputs)])


@cache
def onnx_session(graph: bytes) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or ONNX Runtime reports its use to Microsoft
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # a stream has too few windows to share out
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


@dataclass(frozen=True)
class Dense:
    """The weights and biases of some `layers`, with a GELU between. With `parts`, they take `power_statistics`."""

    layers: list[tuple[np.ndarray, np.ndarray]]
    parts: int | None

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        values = power_statistics(inputs, self.parts) if self.parts else inputs.reshape(len(inputs), -1)
        for index, (weights, biases) in enumerate(self.layers):
            values = (values * scipy.special.ndtr(values) if index else values) @ weights.T + biases
        return scipy.special.softmax(values, axis=1)


@dataclass(frozen=True)
class Convolutional:
    """`compact_cnn`: each of its `layers` halves time and has a ReLU, and the `head` takes the mean over time."""

    layers: list[tuple[np.ndarray, np.ndarray]]
    head: Dense

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self.head(np.concatenate([self._body(each) for each in _batches(inputs)]))

    def _body(self, values: np.ndarray) -> np.ndarray:
        for weights, biases in self.layers:
            size = weights.shape[2]
            padded = np.pad(values, [(0, 0), (0, 0), (size // 2, size // 2)])
            patches = np.lib.stride_tricks.sliding_window_view(padded, size, 2)[:, :, ::2]
            values = np.maximum(np.tensordot(patches, weights, ((1, 3), (1, 2))) + biases, 0).swapaxes(1, 2)
        return values.mean(2)


def _batches(inputs: np.ndarray) -> list[np.ndarray]:
    return np.split(inputs, range(_BATCH, len(inputs), _BATCH))


@dataclass(frozen=True)
class Members:
    """The soft vote of a pipeline's members, on normalised windows (batch, time, columns)."""

    members: list[Callable[[np.ndarray], np.ndarray]]
    input_shape: tuple[int, int]

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        inputs = windows.swapaxes(1, 2).reshape(len(windows), *self.input_shape)
        return soft_vote([member(inputs) for member in self.members])


def rebuilt(stored: Any, arrays: Mapping[str, Any]) -> Any:
    """What `emg.packaging.storing` made `stored` from. Each dict in it has one of the keys below."""
    match stored:
        case list():
            return [rebuilt(item, arrays) for item in stored]
        case {"tuple": items}:
            return tuple(rebuilt(items, arrays))
        case {"dict": pairs}:
            return dict(rebuilt(pairs, arrays))
        case {"array": name}:
            return arrays[name]
        case {"method": name, "of": owner}:
            return getattr(rebuilt(owner, arrays), name)
        case {"call": made_by, "with": fields}:
            return rebuilt(made_by, arrays)(**{name: rebuilt(value, arrays) for name, value in fields.items()})
        case {"name": name, "in": module}:
            return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name)
    return stored


class PackagedModel(RunnableModel):
    """The model of this package, with its own `calibration` unless it is given another."""

    def __init__(
        self, structure: dict[str, Any], arrays: Mapping[str, Any], calibration: dict[str, Any] | None = None
    ) -> None:
        self._structure, self._arrays = structure, arrays
        about, self._calibration_state = rebuilt(structure["about"], arrays), calibration or structure["calibration"]
        self._own_digest = about.digests.content
        if self._calibration_state != structure["calibration"]:
            about = replace(about, digests=ModelDigests(hashlib.sha256(self._saved()).hexdigest()))
        super().__init__(about, self._calibration_state)

    def _stages(self) -> tuple[Voters, list[Stage]]:
        return rebuilt(self._structure["stages"], self._arrays)

    def _with(self, calibration: dict[str, Any], repetitions: list[Repetition]) -> Self:
        return type(self)(self._structure, self._arrays, calibration)

    def _saved(self) -> bytes:
        saved = {"format_version": FORMAT_VERSION, "model": self._own_digest, "calibration": self._calibration_state}
        return json.dumps(saved).encode()


def load(path: Path | str | None = None) -> PackagedModel:
    """The packaged model. With `path`, it has the calibration that its `save` wrote there."""
    structure = json.loads(files(_PACKAGE).joinpath(STRUCTURE_FILE).read_bytes())
    with files(_PACKAGE).joinpath(ARRAYS_FILE).open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = {name: stored[name].tobytes() if name.startswith("graph") else stored[name] for name in stored}
    for graph in [each for each in arrays.values() if isinstance(each, bytes)]:
        onnx_session(graph)  # now, so that the first decision does not wait for it
    model = PackagedModel(structure, arrays)
    if path is None:
        return model
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. A model's `save` writes it.")
    if Path(path).suffix == ".pt" and Path(path).read_bytes().startswith(b"PK"):  # PyTorch's files are zip archives
        raise InputError(f"{path}: is a whole model, which this package cannot load. Give it to `emg-tune package`.")
    try:
        saved = json.loads(Path(path).read_bytes())
        check_version(path, "calibration", saved["format_version"], FORMAT_VERSION)
        if saved["model"] != model._own_digest:
            raise InputError(f"{path}: was saved by the package of another model. Calibrate this one.")
        return model._with(saved["calibration"], [])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}: not what this package's `save` writes, or damaged. Calibrate again.") from None
