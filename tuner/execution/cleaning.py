"""Freeing the disk space of a finished search, whose records stay."""

from emg.errors import InputError
from tuner.execution import launcher, moved_folders
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Folder


def remove_checkpoints(folder: Folder) -> int:
    """Remove the trials' weights and predictions, wherever they are stored, and return how many bytes those were."""
    name = folder.path.name
    if folder.is_mirror:
        raise InputError(f"'{name}' keeps its checkpoints on a cluster's head. Clean it there.")
    with launcher.claimed(folder):
        search = folder.search()
        if search.state not in ("finished", "failed"):
            raise InputError(f"'{name}' has not finished, and `emg-tune resume {name}` needs its checkpoints.")
        search.settings = search.settings.model_copy(
            update={"storage": moved_folders.checkpoint_storage(folder, search)}
        )
        checkpoints = Checkpoints(folder, search)
        for kind in ("trials", "confirmations"):
            for trial in folder.trials(kind):
                if trial.checkpoint or trial.predictions:
                    folder.save_trial(trial.model_copy(update={"checkpoint": None, "predictions": []}), kind)
        return checkpoints.keep_only(set())
