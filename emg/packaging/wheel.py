"""Writing a model's wheel, and checking that it decides as the model does."""

import base64
import hashlib
import io
import json
import keyword
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from emg import __version__
from emg.decoding import packaged, packaged_command
from emg.decoding.model import Model
from emg.errors import InputError
from emg.packaging.checking import difference, probe_signal
from emg.packaging.sources import sources
from emg.packaging.storing import Store

_REQUIRES, _FOR_NETWORKS = ["numpy>=1.26.4", "scipy>=1.13"], ["onnxruntime>=1.32"]
_TAKEN = {"emg", "emg_tune", "tuner", "numpy", "scipy", "onnxruntime", *sys.stdlib_module_names}
_TOP_MODULE = '''"""An EMG gesture decoder that emg-tune {version} packaged. `load()` gives its model."""

from {name}.decoding.packaged import load
from {name}.errors import InputError, RunError

__all__ = ["InputError", "RunError", "load"]
'''
_TRIAL_RUN = """
import importlib, sys
sys.path.insert(0, "model.whl")
import numpy as np
np.save("found.npy", importlib.import_module(sys.argv[1]).load().decide(np.load("signal.npy")).probabilities)
for library in {"emg", "torch", "sklearn", "pydantic", "h5py"} & set(sys.modules):
    sys.exit(f"it imports {library}")
"""


def module_name(name: str) -> str:
    """The name by which a wheel that is called `name` is imported."""
    module = name.replace("-", "_")
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", module) or keyword.iskeyword(module):
        raise InputError(f"--name '{name}': must be a name that Python can import, in lower case, such as my_decoder.")
    if module in _TAKEN:
        raise InputError(f"--name '{name}': Python, emg-tune or a library that the wheel needs has it. Choose another.")
    return module


def wheel_of(model: Model, name: str, card: str) -> tuple[str, bytes]:
    """The file's name and content. Its version tells models apart, so that pip replaces one by another."""
    store, arrays = Store(), io.BytesIO()
    structure = {"about": store.stored(model._about), "stages": store.stored(model._stages())}
    np.savez(arrays, **store.arrays)  # type: ignore[arg-type]
    contents = sources([packaged_command.__name__, *sorted(store.modules)], name) | {
        "__init__.py": _TOP_MODULE.format(version=__version__, name=name).encode(),
        packaged.STRUCTURE_FILE: json.dumps(structure | {"calibration": model._state.get("calibration")}).encode(),
        packaged.ARRAYS_FILE: arrays.getvalue(),
        "MODEL_CARD.md": card.encode(),
    }
    version = f"{__version__}+m{model._about.digests.content[:12]}"
    requires = _REQUIRES + _FOR_NETWORKS * any(each.startswith("graph") for each in store.arrays)
    metadata = [
        *("Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", "Summary: An EMG gesture decoder"),
        *("Requires-Python: >=3.11", *(f"Requires-Dist: {each}" for each in requires)),
        *("Description-Content-Type: text/markdown", "", card),
    ]
    about = f"{name}-{version}.dist-info"
    command = f"{name.replace('_', '-')} = {name}.decoding.packaged_command:main"
    files = {f"{name}/{path}": content for path, content in contents.items()} | {
        f"{about}/METADATA": "\n".join(metadata).encode(),
        f"{about}/entry_points.txt": f"[console_scripts]\n{command}\n".encode(),
        f"{about}/WHEEL": b"Wheel-Version: 1.0\nGenerator: emg-tune\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    return f"{name}-{version}-py3-none-any.whl", _zipped(files, f"{about}/RECORD")


def _zipped(files: dict[str, bytes], record: str) -> bytes:
    lines, buffer = [], io.BytesIO()
    for path, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
        lines.append(f"{path},sha256={digest},{len(content)}\n")
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in (files | {record: "".join([*lines, f"{record},,\n"]).encode()}).items():
            archive.writestr(path, content)
    return buffer.getvalue()


def check_wheel(model: Model, name: str, wheel: bytes) -> float:
    """The largest difference between the `wheel`'s probabilities and the model's. Refuses one that is too large."""
    signal = probe_signal(model)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.whl").write_bytes(wheel)
        np.save(Path(folder, "signal.npy"), signal)
        command = [sys.executable, "-c", _TRIAL_RUN, name]
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if ended.returncode:
            cause = ended.stderr.strip().rpartition("\n")[2] or f"exit code {ended.returncode}"
            raise InputError(f"its wheel does not run ({cause}).")
        return difference(np.load(Path(folder, "found.npy")), model.decide(signal).probabilities)
