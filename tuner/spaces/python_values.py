"""Spaces and overrides that come from Python, as in a notebook, and may hold classes that no other process has."""

import base64
import hashlib
import os
import re
import sys
import textwrap
from collections.abc import Mapping
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
from pydantic import BaseModel

from emg.errors import InputError
from emg.files import write_bytes
from tuner.spaces.document import MAX_DEPTH, note

_IN_MAIN = re.compile(r"\b__main__:(\w+)")
_MODULE = '''"""The class {name}, saved by emg-tune from a notebook. Configs and models that name it import it."""

import base64
import pickle

{name} = pickle.loads(base64.b64decode("""
{content}
"""))
'''


def plain(tree: Any, key: str = "") -> Any:
    """A copy of `tree` that a YAML file could hold, in which each class is a `module:Class` that workers can import."""
    if key.count(".") > 2 * MAX_DEPTH:
        raise InputError(f"{key.partition('.')[0]}: holds itself, or is nested too deeply.")
    if isinstance(tree, np.ndarray | np.generic):
        tree = tree.tolist()
    if isinstance(tree, BaseModel):
        tree = tree.model_dump()
    if isinstance(tree, Mapping):
        names = [str(plain(name, key)) for name in tree]
        return {name: plain(part, f"{key}.{name}".lstrip(".")) for name, part in zip(names, tree.values(), strict=True)}
    if isinstance(tree, list | tuple | range):
        return [plain(part, f"{key}.{index}") for index, part in enumerate(tree)]
    if isinstance(tree, type):
        return _importable_name(tree)
    if isinstance(tree, str):
        return _IN_MAIN.sub(_named_in_main, tree)
    if isinstance(tree, os.PathLike):
        return os.fspath(tree)
    if tree is None or isinstance(tree, int | float):
        return tree
    raise InputError(
        f"{key}: is a {type(tree).__name__} object. Give a number, text, list or dict, or for a part its class."
    )


def _named_in_main(found: re.Match[str]) -> str:
    part = getattr(sys.modules["__main__"], found[1], None)
    return _importable_name(part) if isinstance(part, type) else found[0]


def _importable_name(part: type) -> str:
    home = sys.modules.get(part.__module__)
    if part.__module__ != "__main__" and getattr(home, part.__name__, None) is part and hasattr(home, "__file__"):
        return f"{part.__module__}:{part.__name__}"
    return f"{_saved_as_module(part)}:{part.__name__}"


def _saved_as_module(part: type) -> str:
    """Write the class, with whatever it uses of its notebook, as a module in the working folder. Return its name.

    From there it is found and sent to clusters like any module of the user's. The name holds a digest, so editing the
    cell changes no earlier search or model.
    """
    import cloudpickle

    try:
        # Annotations that are strings would name things that only the notebook has.
        if constructor := vars(part).get("__init__"):
            constructor.__annotations__ = get_type_hints(constructor, include_extras=True)
        content = cloudpickle.dumps(part)
    except Exception as error:  # pickling runs the code of whatever the class refers to
        raise InputError(
            f"The class {part.__name__} cannot be sent to workers: {error}. Move it to a .py file, and import it."
        ) from None
    module = f"saved_{part.__name__}_{hashlib.sha256(content).hexdigest()[:8]}"
    path = Path.cwd() / f"{module}.py"
    if not path.exists():
        text = _MODULE.format(name=part.__name__, content=textwrap.fill(base64.b64encode(content).decode(), 100))
        write_bytes(path, text.encode())
        note(f"Saved the class {part.__name__} as {path}. Keep that file: configs and models import it.")
    # Unpickling it here would replace the methods of the notebook's own class with copies.
    spec = spec_from_file_location(module, path)
    assert spec is not None
    setattr(sys.modules.setdefault(module, module_from_spec(spec)), part.__name__, part)
    return module
