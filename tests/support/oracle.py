"""LibEMG, against which the tests compare, without its GUI and device packages or its pin on NumPy 1.

`make install` puts its files and librosa's in the environment's folder `oracle`, out of the product's sight.
"""

import contextlib
import importlib.machinery
import importlib.util
import io
import sys
import warnings
from functools import cache
from pathlib import Path
from unittest.mock import MagicMock, patch

import numpy as np

# What those two import, and no test uses.
_UNUSED = (
    *("bleak", "clr", "crc", "cv2", "dearpygui", "mindrove", "onedrivedownloader", "pygame", "pythonnet", "serial"),
    *("sifi_bridge_py", "websockets", "audioread", "numba", "pooch", "soundfile", "soxr"),
)


class _StandIns:
    """An importer that answers with a mock for the given packages and all their modules."""

    def __init__(self, packages):
        self.packages = packages

    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in self.packages:
            importlib.import_module("librosa.util.utils")  # which librosa would import on first use
            return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def create_module(self, spec):
        # Numba's `jit` only compiles, so the function that it is given can run as it is.
        return MagicMock(__path__=[], __spec__=spec, jit=lambda **options: lambda function: function)

    def exec_module(self, module):
        pass


@cache
def import_libemg():
    """The package `libemg`, after which its modules can be imported as usual. A full installation is used as it is."""
    if importlib.util.find_spec("libemg") is None:
        sys.path.append(str(Path(sys.prefix, "oracle")))
    stand_ins = _StandIns({name for name in _UNUSED if importlib.util.find_spec(name) is None})
    sys.meta_path.append(stand_ins)
    try:
        with (
            patch.object(np, "float_", np.float64, create=True),  # a name that NumPy 2 has dropped
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            importlib.import_module("librosa.util.utils")  # which librosa would import on first use
            return importlib.import_module("libemg")
    finally:  # or other libraries would take the mocks for the real packages
        sys.meta_path.remove(stand_ins)
        for name in [name for name in sys.modules if name.partition(".")[0] in stand_ins.packages]:
            del sys.modules[name]
