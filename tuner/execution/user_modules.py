"""The code that travels to a cluster: emg-tune itself, and users' own modules, named as `module:Class`."""

import importlib.util
import json
import re
import shutil
from pathlib import Path
from typing import Any

from tuner.store.records import Header

_NAMED_PACKAGE = re.compile(r'"([A-Za-z_]\w*)[\w.]*:\w+"')  # finds `lab` in "lab.losses:Focal"
_OWN_PACKAGES = ("emg", "tuner", "search_spaces")


def own_packages() -> dict[str, Any]:
    """The Ray runtime environment in which nodes run this very emg-tune, whichever they have installed, or none.

    Ray names each package by its content, so it is sent once and then found in the cluster's cache.
    """
    return {"py_modules": [str(_source_of(name)) for name in _OWN_PACKAGES], "excludes": ["__pycache__"]}


def packed_modules(header: Header, folder: Path) -> dict[str, Any]:
    """Like `own_packages`, with the user's modules that are not installed packages, which it copies into `folder`."""
    text = json.dumps(header.model_dump(include={"space", "configs"}))
    for name in set(_NAMED_PACKAGE.findall(text)) - set(_OWN_PACKAGES):
        source = _source_of(name)
        if source and not _is_installed(source):
            folder.mkdir(exist_ok=True)
            copy = shutil.copytree if source.is_dir() else shutil.copy
            copy(source, folder / source.name)
    return own_packages() | ({"working_dir": str(folder)} if folder.exists() else {})


def _source_of(name: str) -> Path | None:
    """The folder of a package, or the file of a module."""
    spec = importlib.util.find_spec(name)
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or []), spec.origin)
    return Path(location) if location else None


def _is_installed(source: Path) -> bool:
    return "site-packages" in source.parts or "dist-packages" in source.parts
