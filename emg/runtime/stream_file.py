"""The file that holds what a stream has learnt of its wearer: NumPy arrays in a zip archive, with no pickle.

An array is named `norm1/seen` if it is `seen` in the state of the second stage whose name is `norm`. Format 1 left gaps
in those numbers, and had none where there is one stage of a name, so only their order counts.
"""

import io
import string
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emg.errors import InputError
from emg.files import check_version, write_bytes
from emg.runtime.stage import Stage

FORMAT_VERSION = 2


class ModelDigests(NamedTuple):
    """What tells a stream's state which model it belongs to."""

    content: str = ""
    """The same wherever the model was loaded from. The states of earlier releases lack it."""
    file: str = ""


def save_state(path: Path, digests: ModelDigests, stages: Sequence[Stage]) -> None:
    arrays, earlier = dict[str, Any](), Counter[str]()
    for stage in stages:
        arrays |= {f"{stage.name}{earlier[stage.name]}/{key}": value for key, value in stage.state().items()}
        earlier[stage.name] += 1
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, model=digests.file, content=digests.content, **arrays)
    write_bytes(path, buffer.getvalue())


def read_state(
    path: Path, digests: ModelDigests, stages: Sequence[Stage]
) -> tuple[dict[Stage, dict[str, np.ndarray]], bool]:
    """The state of each of `stages` that a stream of the same model saved, and whether an earlier release did so."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. A stream's `save` writes it.")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            check_version(path, "stream state", stored["format_version"].item(), FORMAT_VERSION)
            key, own = ("content", digests.content) if "content" in stored else ("model", digests.file)
            if stored[key].item() != own:
                raise InputError(f"{path}: was saved by a stream of another model. Load that model, or start anew.")
            parts, states = _parts_by_name(list(stored)), {}
            for stage in stages:
                if parts[stage.name]:
                    part = parts[stage.name].pop(0)
                    states[stage] = {key: stored[f"{part}/{key}"] for key in stage.state()}
                elif not stage.may_be_unsaved:
                    raise InputError(f"{path}: lacks the state of the model's {stage.name} stage. Start anew.")
            return states, "content" not in stored
    except InputError:
        raise
    except (zipfile.BadZipFile, LookupError, TypeError, ValueError, EOFError, zlib.error):
        raise InputError(f"{path}: not the state of an emg-tune stream, or a damaged one. Start anew.") from None


def _parts_by_name(keys: list[str]) -> dict[str, list[str]]:
    """For example, `{"norm": ["norm0", "norm2"]}`."""
    parts = defaultdict(list)
    for part in sorted({key.partition("/")[0] for key in keys}, key=lambda part: (len(part), part)):
        parts[part.rstrip(string.digits)].append(part)
    return parts
