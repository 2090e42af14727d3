"""Search for EMG gesture classifiers that work for people they have never seen.

The names here are the public API. They are imported on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emg.data.simulate import simulate
    from emg.decoding.model import load_model
    from emg.errors import InputError, RunError
    from emg.readers.preparing.prepare import prepare
    from tuner.api import add, clean, compare, effects, export, resume, search, status, stop, test
    from tuner.outputs import report, results, table, trials_dataframe, users_dataframe
    from tuner.packaging import package

__all__ = [
    "InputError",
    "RunError",
    "add",
    "clean",
    "compare",
    "effects",
    "export",
    "load_model",
    "package",
    "prepare",
    "report",
    "results",
    "resume",
    "search",
    "simulate",
    "status",
    "stop",
    "table",
    "test",
    "trials_dataframe",
    "users_dataframe",
]
_MODULES = {
    "InputError": "emg.errors",
    "RunError": "emg.errors",
    "prepare": "emg.readers.preparing.prepare",
    "simulate": "emg.data.simulate",
    "package": "tuner.packaging",
    "load_model": "emg.decoding.model",
    **dict.fromkeys(["report", "results", "table", "trials_dataframe", "users_dataframe"], "tuner.outputs"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'tuner' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES.get(name, "tuner.api")), name)
