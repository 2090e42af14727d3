"""`test --out`: a copy of the tested model, where the user wants it."""

import os
from pathlib import Path

from emg.errors import InputError, RunError
from emg.files import write_bytes
from tuner.evaluation.results import FinalTestOutcome
from tuner.spaces.document import note
from tuner.store.records import Tested


def check_destination(out: Path, configs: list[Tested], in_folds: bool) -> None:
    """Refuse, before any training, whatever would keep the model of these `configs` from `out`."""
    given = [tested for tested in configs if tested.given]
    if in_folds or given[0].config["split"]["per_user"]:
        raise InputError("--out: a test with --folds or split.per_user trains many models, and saves none.")
    if len(given) > 1:
        raise InputError(f"--out takes one model, and {len(given)} configs are given. `emg-tune status` lists theirs.")
    if out.is_dir():
        raise InputError(f"--out {out}: is a folder. Name a file for the model, such as {out / 'model.pt'}.")
    check_replaceable(out)
    folder = next(each for each in out.absolute().parents if each.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"--out {out}: {folder} is no folder that you may write to.")


def check_replaceable(out: Path) -> None:
    """Let a model replace only another model."""
    if out.exists():
        from emg.decoding.model import load_model  # it loads PyTorch

        try:
            load_model(out)
        except InputError:
            raise InputError(f"--out {out}: exists and is no model, so it would be lost. Name another file.") from None


def copy_model(outcome: FinalTestOutcome, out: Path) -> None:
    """Copy the model, and name the copy in the `outcome`. No record holds `out`: a cluster may write those."""
    model = outcome.results[0].model if outcome.results else None
    if model is None:
        going_on = f" `emg-tune resume {outcome.name} --out {out}` goes on." if outcome.state != "finished" else ""
        note(f"The test '{outcome.name}' has no model to copy to {out}.{going_on}")
        return
    try:
        write_bytes(out, Path(model).read_bytes())
    except OSError as error:
        raise RunError(f"--out {out}: {error}. The test's own copy is {model}.") from error
    outcome.results[0].model = str(out.absolute())
