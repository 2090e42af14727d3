"""`test --out`: a copy of the tested model, where the user wants it."""

import os
import zipfile
from pathlib import Path

from emg.errors import InputError, RunError
from emg.files import write_bytes
from tuner.evaluation.configs import Request


def checked_destination(out: Path, request: Request) -> str:
    """The absolute path, which `resume` finds from anywhere. Whatever would fail is refused before any training."""
    given = [tested for tested in request.configs if tested.given]
    if request.folds or given[0].config["split"]["per_user"]:
        raise InputError("--out: a test with --folds or split.per_user trains many models, and saves none.")
    if len(given) > 1:
        raise InputError(f"--out takes one model, and {len(given)} configs are given. `emg-tune status` lists theirs.")
    if out.is_dir():
        raise InputError(f"--out {out}: is a folder. Name a file for the model, such as {out / 'model.pt'}.")
    if out.exists() and not zipfile.is_zipfile(out):
        raise InputError(f"--out {out}: exists and is no model, so it would be lost. Name another file.")
    folder = next(each for each in out.absolute().parents if each.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"--out {out}: {folder} is no folder that you may write to.")
    return str(out.absolute())


def copy_model(model: str, out: str) -> None:
    try:
        write_bytes(Path(out), Path(model).read_bytes())
    except OSError as error:
        raise RunError(f"--out {out}: {error}. The test has finished, and its model is {model}.") from error
