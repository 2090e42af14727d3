"""Stages as JSON and arrays, which `emg.decoding.packaged.rebuilt` reads. A new kind of stage needs no change here."""

import inspect
from dataclasses import asdict
from typing import Any

import numpy as np

from emg.decoding.packaged import Members, PackagedFraming
from emg.decoding.pipeline import Pipeline
from emg.errors import InputError
from emg.packaging.members import portable_member
from emg.signal.filters import SectionFilter
from emg.signal.preprocessor import Preprocessor


class Store:
    """Collects the `arrays` of what it has stored, and the `modules` that are needed to rebuild that."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.modules: set[str] = set()

    def stored(self, value: Any) -> Any:
        """`value` in plain values. An object is stored as its class, and the attributes that its constructor takes."""
        match value := _portable(value):
            case np.generic():
                return value.item()
            case None | int() | float() | str():
                return value
            case np.ndarray():
                return self._array("array", value)
            case bytes():  # an ONNX graph
                return self._array("graph", np.frombuffer(value, np.uint8))
            case list():
                return [self.stored(item) for item in value]
            case tuple() if type(value) is tuple:
                return {"tuple": self.stored(list(value))}
            case dict():
                return {"dict": self.stored([list(pair) for pair in value.items()])}
        if inspect.ismethod(value):
            return {"method": value.__name__, "of": self.stored(value.__self__)}
        if inspect.isclass(value) or inspect.isfunction(value):
            if not value.__module__.startswith("emg.") or not value.__qualname__.isidentifier():
                raise InputError(
                    f"it runs {value.__module__}:{value.__qualname__}, and a wheel has only emg-tune's own stages and "
                    "signal steps."
                )
            self.modules.add(value.__module__)
            return {"name": value.__qualname__, "in": value.__module__.removeprefix("emg.")}
        made_by, names = self.stored(type(value)), inspect.signature(type(value)).parameters
        for name in [name for name in names if not hasattr(value, name)]:
            raise InputError(f"its {type(value).__name__} does not keep the {name} that it was made with.")
        return {"call": made_by, "with": {name: self.stored(getattr(value, name)) for name in names}}

    def _array(self, kind: str, array: np.ndarray) -> dict[str, str]:
        self.arrays[name := f"{kind}{len(self.arrays)}"] = array
        return {"array": name}


def _portable(value: Any) -> Any:
    """What stands in a wheel for a `value` that needs more than NumPy and SciPy, or else the value itself."""
    if isinstance(value, Preprocessor):
        return PackagedFraming(**asdict(value), factor=value.decimation)
    if inspect.ismethod(value):
        owner: Any = value.__self__
        if value.__func__ is Pipeline.probabilities:
            shape = owner.preprocessor.input_shape
            return Members([portable_member(member, shape) for member in owner.members], shape)
        if value.__func__ is SectionFilter.start:
            return owner.cascade().start
    return value
