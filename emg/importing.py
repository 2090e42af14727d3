"""Where modules are looked for, here and in child processes; and quicker imports of large libraries."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_OUR_PACKAGES = Path(__file__).resolve().parents[1]
_SAFE_PATH = {"PYTHONSAFEPATH": "1"}  # or `python -m` and `python -c` would look in the working folder first


def search_working_folder_last() -> None:
    """Let `module:Class` find a file in the working folder, without a `signal.py` there hiding the real module.

    This holds for the Pythons that libraries start from here too, such as joblib's workers.
    """
    sys.path[:] = _with_our_packages([*sys.path, str(Path.cwd())])
    os.environ.update(_SAFE_PATH)


def child_environment() -> dict[str, str]:
    """The environment for a Python that finds modules where this one does, so that `module:Class` means the same.

    It looks in the working folder too, since a script's own classes are saved there.
    """
    path = _with_our_packages(list(dict.fromkeys(str(Path(entry).resolve()) for entry in [*sys.path, "."])))
    return os.environ | _SAFE_PATH | {"PYTHONPATH": os.pathsep.join(path)}


def _with_our_packages(path: list[str]) -> list[str]:
    """`path` with our packages on it, ahead of the working folder. An editable install is otherwise searched last."""
    ours, working = str(_OUR_PACKAGES), str(Path.cwd())
    if ours in path or working not in path:
        return path
    return [*path[: path.index(working)], ours, *path[path.index(working) :]]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector. An import makes many objects and frees few, so collecting only costs time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
