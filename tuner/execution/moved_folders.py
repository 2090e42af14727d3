"""Finding a data set or a checkpoint folder again after a move, and noticing that a data set has gone."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emg.data.store import open_dataset
from emg.errors import InputError, RunError
from tuner.store.checkpoints import subfolder_name
from tuner.store.records import Folder, Header


def data_folder(folder: Folder, recorded: str, fingerprint: str) -> Path:
    """Where the data set with this fingerprint is now. If it is nowhere to be found, where it was recorded."""
    for candidate in _candidates(folder, Path(recorded)):
        with suppress(InputError, OSError):
            if open_dataset(candidate).fingerprint == fingerprint:
                return candidate
    return Path(recorded)


def follow_checkpoints(folder: Folder, header: Header) -> None:
    """Change the header's `storage` setting to the folder that now holds its checkpoints."""
    storage = header.settings.storage
    if storage and "://" not in storage:
        for candidate in _candidates(folder, Path(storage)):
            with suppress(OSError):
                if (candidate / subfolder_name(header)).is_dir():
                    header.settings = header.settings.model_copy(update={"storage": str(candidate)})
                    return


def _candidates(folder: Folder, recorded: Path) -> Iterator[Path]:
    """Each ending of the recorded path under each folder above the search, nearest first, and then the path itself.

    So if /old/data and /old/results were moved or copied into /new, then /new/data is found.
    """
    names = recorded.relative_to(recorded.anchor).parts
    for ancestor in (folder.path, *folder.path.parents):
        for start in range(len(names) + 1):
            yield ancestor.joinpath(*names[start:])
    yield recorded


def check_data_in_place(header: Header) -> None:
    """Stop the work if its data set is no longer where it was when the command checked it."""
    with suppress(InputError, OSError):
        if open_dataset(header.data.path).fingerprint == header.data.fingerprint:
            return
    raise RunError(
        f"its data set, {header.data.path}, was replaced or removed. Put it back, or name the original with --data"
    )
