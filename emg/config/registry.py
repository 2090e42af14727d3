"""Named parts (models, losses, steps), imported on first use, with their options checked."""

import importlib
import inspect
from dataclasses import dataclass, field
from functools import cache
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, create_model

from emg.errors import InputError, did_you_mean
from emg.importing import collector_paused


@dataclass(frozen=True)
class Registry:
    """The parts of one kind by short name, each with its `module:Class`. Such a path is itself a valid name."""

    noun: str
    paths: dict[str, str]
    constants: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Attribute → short name → value, for the class constants that are needed where PyTorch is not loaded."""
    assumed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Name → attribute → value, for outside parts whose results are read where they cannot be imported."""

    def check(self, name: str) -> str:
        """Refuse an unknown short name, without importing anything."""
        if name not in self.paths and ":" not in name:
            raise InputError(f"unknown {self.noun} '{name}'. {did_you_mean(name, self.paths)}")
        return name

    def load(self, name: str) -> Any:
        module, _, attribute = self.paths.get(self.check(name), name).partition(":")
        try:
            with collector_paused():
                found = getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError, ValueError, SyntaxError) as error:
            raise InputError(
                f"cannot load the {self.noun} '{name}': {error}. "
                "Its module must be installed, on PYTHONPATH or in the current folder."
            ) from None
        if not inspect.isclass(found):
            raise InputError(f"the {self.noun} '{name}' is not a class.")
        return found

    def can_load(self, name: str) -> bool:
        try:
            self.load(name)
        except Exception:  # importing runs the user's code
            return False
        return True

    def declared(self, name: str, attribute: str) -> Any:
        """A constant of the part's class. Only an outside part is imported for it."""
        if name in self.assumed and not self.can_load(name):
            return self.assumed[name][attribute]
        return self.constants[attribute][name] if name in self.paths else getattr(self.load(name), attribute)

    def split(self, key: str) -> tuple[str, str]:
        """The part that a dotted key begins with, if any, and the rest. An outside part's module may hold dots."""
        module, colon, key = key.rpartition(":")
        name, _, rest = key.partition(".")
        return module + colon + name if colon or name in self.paths else "", rest

    def schema(self, name: str) -> type[BaseModel]:
        """The part's options: the keyword-only arguments of its constructor."""
        return _schema(self.load(name))


@cache
def _schema(part: Any) -> type[BaseModel]:
    hints = get_type_hints(part.__init__, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if argument.default is argument.empty else argument.default)
        for name, argument in inspect.signature(part.__init__).parameters.items()
        if argument.kind is argument.KEYWORD_ONLY
    }
    return create_model(
        part.__name__,
        __config__=ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True),
        **fields,
    )
