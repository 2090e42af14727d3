"""The file that holds what a stream has learnt of its wearer: NumPy arrays in a zip archive, with no pickle."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emg.errors import InputError
from emg.files import check_version, write_bytes
from emg.learner import Learner

FORMAT_VERSION = 1
_OPTIONAL = "adviser"  # the states of earlier releases lack this part, which affects no decision


class ModelDigests(NamedTuple):
    """What tells a stream's state which model it belongs to."""

    content: str = ""
    """The same wherever the model was loaded from. The states of earlier releases lack it."""
    file: str = ""


def save_state(path: Path, digests: ModelDigests, parts: Mapping[str, Learner]) -> None:
    arrays = {f"{name}/{key}": value for name, part in parts.items() for key, value in part.state().items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, model=digests.file, content=digests.content, **arrays)
    write_bytes(path, buffer.getvalue())


def read_state(
    path: Path, digests: ModelDigests, parts: Mapping[str, Learner]
) -> tuple[dict[str, dict[str, np.ndarray]], bool]:
    """The state of each of `parts` that a stream of the same model saved, and whether an earlier release did so."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. A stream's `save` writes it.")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            check_version(path, "stream state", stored["format_version"].item(), FORMAT_VERSION)
            key, own = ("content", digests.content) if "content" in stored else ("model", digests.file)
            if stored[key].item() != own:
                raise InputError(f"{path}: was saved by a stream of another model. Load that model, or start anew.")
            if not any(key.startswith(f"{_OPTIONAL}/") for key in stored):
                parts = {name: part for name, part in parts.items() if name != _OPTIONAL}
            states = {name: {key: stored[f"{name}/{key}"] for key in part.state()} for name, part in parts.items()}
            return states, "content" not in stored
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, EOFError, zlib.error):
        raise InputError(f"{path}: not the state of an emg-tune stream, or a damaged one. Start anew.") from None
