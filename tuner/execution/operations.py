"""Starting, resuming, stopping and cleaning searches and tests, here or on a cluster."""

import math
import shutil
import time

from emg.data.store import DataSet
from emg.errors import InputError, RunError
from tuner.execution import launcher, moved_folders
from tuner.execution.addresses import is_http, is_this_machine
from tuner.execution.capacity import check_fits, this_machine
from tuner.execution.driver_process import check_can_drive
from tuner.execution.options import Launch, ResumeChanges
from tuner.formatting.words import counted
from tuner.searching.earlier_trials import bring_up_to_date
from tuner.searching.revision import apply_edit, check_unchanged_space, edit_of, grid_total
from tuner.searching.steering import changed_code, failures, prune_trial, queue_config, retry_failed
from tuner.spaces.document import Document, Params, note
from tuner.spaces.settings import Settings
from tuner.spaces.validation import validated
from tuner.store.checkpoints import Checkpoints
from tuner.store.provenance import unchanged_data
from tuner.store.records import Edit, Folder, Header, Search, TrialRecord, within_budget
from tuner.tracking.final_tests import forget_run_ids
from tuner.tracking.sync import mark_pending

_STOP_WAIT_S = 60


def check_unused(folder: Folder) -> None:
    """Refuse a name that another search has."""
    if folder.header_file.exists():
        name = folder.path.name
        raise InputError(
            f"{folder.path}: the name '{name}' is in use. Choose another --name, or `emg-tune resume {name}`."
        )


def start(folder: Folder, header: Header, launch: Launch) -> None:
    """Record new work in `folder`, and run it from this machine."""
    check_can_drive()
    if header.address is None:
        check_fits(header.settings, this_machine(header.settings), cluster=False)
    if header.settings.storage:
        Checkpoints(folder, header).check()
    is_new_folder = not folder.path.exists()
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
    except (NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(
            f"{folder.path}: cannot make this folder ({error.strerror}). Choose another --results."
        ) from None
    with launcher.claimed(folder):
        check_unused(folder)
        folder.save_header(header)
        try:
            if not launch.detach:
                launcher.run_attached(folder, launch)
        except InputError:
            if is_new_folder and not folder.trials():  # refused before anything ran, so the name is free again
                shutil.rmtree(folder.path)
            raise
    if launch.detach:
        launcher.run_detached(folder)


def resume(folder: Folder, changes: ResumeChanges, launch: Launch) -> None:
    """Go on with the search or test in `folder`, from this machine."""
    check_can_drive()
    with launcher.claimed(folder):
        before, header, trials = folder.header(), folder.header(), folder.trials()
        address = changes.address
        if address and is_http(address):
            raise InputError(
                f"--address {address}: '{header.name}' is recorded on this machine, so its driver runs here. "
                "If this is a node of the cluster, give HEAD:6379; otherwise start anew."
            )
        data_folder = changes.data or moved_folders.data_folder(folder, header.data.path, header.data.fingerprint)
        data = unchanged_data(header, data_folder)
        if isinstance(header, Search):
            edit = revise(header, data, folder, changes)
            if edit or changes.retry_failed:
                header.state = "stopped"
                folder.save_header(header)  # this one write makes the edit
                bring_up_to_date(folder, header, {kind: folder.trials(kind) for kind in ("trials", "confirmations")})
                if changes.retry_failed:
                    retry_failed(folder)
                before, trials = folder.header(), folder.trials()
        moved_folders.follow_checkpoints(folder, header)
        header.data.path, header.state, header.reason = str(data.path.parent), "running", None
        if address and not launch.detach:  # detached work gets the address in its own command line
            header.address = None if is_this_machine(address) else address
        folder.save_header(header)
        forget_run_ids(folder)
        try:
            if not launch.detach:
                launcher.run_attached(folder, launch)
        except InputError:
            if folder.trials() == trials:  # refused before anything ran, so a wrong address must not stay
                folder.save_header(before)
                mark_pending(folder)
            raise
    if launch.detach:
        launcher.run_detached(folder, address)


def revise(search: Search, data: DataSet | None, folder: Folder, changes: ResumeChanges) -> Edit | None:
    """Make the `changes` to a search's header, in memory, and tell the user what they will and will not do."""
    edit, trials = changes.edit, Folder(folder.path).trials()
    if data:
        search.data.ring = data.description.ring  # older records do not say
        if changes.space is None and not changes.stored_space:
            check_unchanged_space(search, data)
        if changes.edits_space:
            edit = edit_of(search, data, changes.space, changes.overrides)
    notes = apply_edit(search, edit, trials) if edit else []
    search.settings = settings = _with_new_budget(search, trials, changes)
    used = len(within_budget(trials))
    is_spent = used >= (settings.trials or math.inf) or search.seconds >= (settings.time or math.inf)
    if edit and edit.changes and is_spent:
        notes.append(
            f"'{search.name}' has had its {counted(used, 'trial')}. To try the new space, give --trials or --time."
        )
    for each in notes + changed_code(search, trials) + failures(trials, changes.retry_failed):
        note(each)
    return edit


def add(folder: Folder, values: Params) -> None:
    """Queue a config in the search in `folder`, whether that runs or not."""
    search = folder.search()
    data_folder = moved_folders.data_folder(folder, search.data.path, search.data.fingerprint)
    queue_config(folder, values, unchanged_data(search, data_folder))


def stop(folder: Folder, trial: int | None = None) -> None:
    """Ask a search or test to stop, and return once it has. Unfinished trials keep their last epoch.

    With a `trial`, only that one is pruned.
    """
    if trial is not None:
        prune_trial(folder, trial)
        return
    deadline = time.monotonic() + _STOP_WAIT_S
    while folder.is_claimed():
        folder.stop_file.touch()
        if time.monotonic() > deadline:
            raise RunError(f"'{folder.path.name}' has not stopped in {_STOP_WAIT_S} s. See {folder.log_file}")
        time.sleep(0.2)


def _with_new_budget(search: Search, records: list[TrialRecord], changes: ResumeChanges) -> Settings:
    """The search's settings with the new total of trials and the further time. Either alone lifts the other limit."""
    trials, more, existing = changes.trials, changes.time, len(within_budget(records))
    if trials is None and more is None:
        return search.settings
    asked = validated(Settings, {"trials": trials, "time": more}, Document("resume"), "search")
    if trials is not None and trials < existing:
        raise InputError(f"--trials is the new total, and '{search.name}' has {existing} already; not {trials}.")
    if search.settings.sampler == "grid":
        points = grid_total(search, records)
        if trials is not None and trials > points:
            raise InputError(f"--trials {trials}: the grid of '{search.name}' has only {points} points.")
        trials = trials or points
    total_seconds = search.seconds + asked.time if asked.time else None
    return search.settings.model_copy(update={"trials": trials, "time": total_seconds})


def remove_checkpoints(folder: Folder) -> int:
    """Remove the trials' weights and predictions, wherever they are stored, and return how many bytes those were."""
    name = folder.path.name
    if folder.is_mirror:
        raise InputError(f"'{name}' keeps its checkpoints on a cluster's head. Clean it there.")
    with launcher.claimed(folder):
        search = folder.search()
        if search.state not in ("finished", "failed"):
            raise InputError(f"'{name}' has not finished, and `emg-tune resume {name}` needs its checkpoints.")
        moved_folders.follow_checkpoints(folder, search)
        checkpoints = Checkpoints(folder, search)
        for kind in ("trials", "confirmations"):
            for trial in folder.trials(kind):
                if trial.checkpoint or trial.predictions:
                    folder.save_trial(trial.model_copy(update={"checkpoint": None, "predictions": []}), kind)
        return checkpoints.keep_only(set())
