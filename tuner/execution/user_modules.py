"""The code that travels to a cluster: emg-tune itself, and users' own modules, named as `module:Class`."""

import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from emg.own_code import modules_named, sources_of
from tuner.store.records import Header, Search

_OWN_PACKAGES = ("emg", "tuner", "search_spaces")


def own_packages() -> dict[str, Any]:
    """The Ray runtime environment in which nodes run this very emg-tune, whichever they have installed, or none.

    Ray names each package by its content, so it is sent once and then found in the cluster's cache.
    """
    return {"py_modules": [str(files(name)) for name in _OWN_PACKAGES], "excludes": ["__pycache__"]}


def packed_modules(header: Header, folder: Path, *configs: object) -> dict[str, Any]:
    """Like `own_packages`, with the user's modules that the work or further `configs` name, copied into `folder`."""
    named = [header.model_dump(include={"space", "configs", "revisions"}), header.settings.sampler, configs]
    for source in sources_of([*modules_named(named), *(header.code if isinstance(header, Search) else ())]):
        folder.mkdir(exist_ok=True)
        copy = shutil.copytree if source.is_dir() else shutil.copy
        copy(source, folder / source.name)
    return own_packages() | ({"working_dir": str(folder)} if folder.exists() else {})
