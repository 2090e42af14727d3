"""EMG data, models and training, usable without a cluster.

The names here are the ones that outside models, losses and signal steps build on. They are imported on
first use, since most of them need PyTorch.
"""

import importlib
from typing import Any

from emg.errors import InputError, RunError

__version__ = "0.2.0"  # here, since a cluster that was sent this code has no package metadata for it

_HOMES = {
    "Batch": "emg.losses.term",
    "Classic": "emg.models.classic",
    "Network": "emg.models.network",
    "Shape": "emg.models.network",
    "SignalStep": "emg.signal.step",
    "Task": "emg.losses.term",
    "Term": "emg.losses.term",
    "load_model": "emg.decoding.model",
}
__all__ = ["InputError", "RunError"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emg' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
