"""What a user asks of single trials: to add one, to prune one, or to run the failed ones again.

Only the driver writes a running search's records. So a request is a file of its own, which the driver finds.
"""

import time
from contextlib import suppress
from dataclasses import replace

from filelock import Timeout
from pydantic import ValidationError

from emg.data.store import DataSet
from emg.errors import InputError
from emg.own_code import code_digests, modules_named
from tuner.formatting.words import trial_numbers
from tuner.searching.earlier_trials import place_in
from tuner.searching.revision import check_same_scoring
from tuner.spaces.config_file import values_in_use
from tuner.spaces.document import Document, Params, note
from tuner.spaces.loading import full_key
from tuner.spaces.space import Space, overlap
from tuner.spaces.validation import check_batch_size, checked_config, data_checker
from tuner.store.records import BASELINE, QUEUE, Folder, Search, TrialRecord

BY_THE_USER = "stopped by the user"
INVALID = "its values do not go together"
_PRUNE_WAIT_S = 30


def queue_config(folder: Folder, values: Params, data: DataSet) -> None:
    """Queue the space's defaults with these `values`, which may lie outside the space."""
    search = _steerable(folder)
    space = search.searched_space
    if not values:
        raise InputError("Give the config's values as --set KEY=VALUE. The other keys have the space's defaults.")
    document = Document("the search's space", {"config": space.filled({})})
    for key, value in values.items():
        if not full_key(key).startswith("config."):
            raise InputError(f"--set {key}: a trial has only config keys. `resume --set` changes the search's own.")
        document.set(full_key(key), value, "--set")
    tree, given = document.tree["config"], {full_key(key).removeprefix("config."): v for key, v in values.items()}
    for key in Space.of(tree, space.ring, document).distributions:
        raise document.error(f"config.{key}", "is a distribution, and a trial has one value. See `resume --set`.")
    config = checked_config(tree, document, "config")
    check_same_scoring(search, tree, data)
    data_checker(data.without_test_users(), document, "config")(config)
    check_batch_size(config, search.settings.workers, document, "config")
    fixed = replace(space, tree=tree)
    if broken := fixed.broken_constraint({}):
        raise InputError(f"--set: this config breaks the constraint \"{broken.text}\" of '{search.name}'.")
    sweep = {key: own for key, own in fixed.sweep({}).items() if not any(overlap(key, each) for each in given)}
    record = TrialRecord(id=time.time_ns(), params=given, config=config.model_dump(), seed=search.settings.seed)
    record.sweep, record.added, record.revision = sweep, record.id, len(search.revisions)
    _check_untried(record, search, folder)
    if folder.is_claimed():  # its workers have the code that it started with
        present = code_digests(modules_named(record.config))
        known = present if search.address is None else {}
        if stale := [name for name, digest in present.items() if (known | search.code).get(name) != digest]:
            raise InputError(f"'{search.name}' runs without the present code of {stale[0]}. Stop it, add, and resume.")
    place_in(space, record)
    folder.save_trial(record, QUEUE)


def prune_trial(folder: Folder, number: int) -> None:
    """Have a trial pruned after its present epoch, and wait a while for that. In a stopped search it is at once."""
    search = _steerable(folder)
    trial = next((each for each in folder.trials() if each.id == number), None)
    if trial is None or trial.state != "running":
        running = [each.id for each in folder.trials() if each.state == "running"]
        state = "does not exist" if trial is None else f"has ended: it is {trial.state}"
        raise InputError(f"--trial {number} {state}. Under way in '{search.name}': {trial_numbers(running)}.")
    if number == BASELINE:
        raise InputError(f"--trial {number} is the baseline, which the other trials are compared with. It must finish.")
    folder.prune_file(trial).touch()
    deadline = time.monotonic() + _PRUNE_WAIT_S
    while (trial := folder.trials()[number]).state == "running":
        with suppress(Timeout), folder.lock().acquire(timeout=0.2):
            if (trial := folder.trials()[number]).state == "running":
                trial.state, trial.reason, trial.ended, trial.checkpoint = "pruned", BY_THE_USER, time.time(), None
                folder.save_trial(trial)
                folder.unsynced_file.touch()
        if time.monotonic() > deadline:
            note(f"Trial {number} will be pruned once its present epoch has ended.")
            return
    folder.prune_file(trial).unlink(missing_ok=True)


def retry_failed(folder: Folder) -> None:
    """Set a claimed search's failed trials and confirmations back to their start."""
    for kind in ("trials", "confirmations"):
        for record in filter(_can_be_retried, Folder(folder.path).trials(kind)):
            record.restart()
            folder.save_trial(record, kind)


def failures(trials: list[TrialRecord], retries: bool) -> list[str]:
    """A sentence on what becomes of the failed trials, unless there is nothing to say."""
    failed = [trial.id for trial in trials if _can_be_retried(trial)]
    if retries:
        return [f"Running {trial_numbers(failed)} again." if failed else "No failed trial could run again."]
    return [f"{trial_numbers(failed).capitalize()} failed earlier. Only --retry-failed tries again."] if failed else []


def changed_code(search: Search, trials: list[TrialRecord]) -> list[str]:
    """A sentence, if the user's modules are no longer those that the search last ran with."""
    now = code_digests(search.code)
    if not (changed := [module for module, digest in now.items() if search.code[module] != digest]):
        return []
    older = [trial.id for trial in trials if trial.state != "failed" and trial.has_older_code(now)]
    marked = f" Marked as older code, and still ranked: {trial_numbers(older)}." if older else ""
    return [f"The code of {', '.join(changed)} has changed since '{search.name}' last ran.{marked}"]


def _can_be_retried(trial: TrialRecord) -> bool:
    return trial.state == "failed" and not (trial.reason or "").startswith(INVALID)


def _steerable(folder: Folder) -> Search:
    search = folder.search()
    if search.settings.effects:
        raise InputError(f"'{search.name}' is a study of effects, whose design alone decides which trials run.")
    return search


def _check_untried(record: TrialRecord, search: Search, folder: Folder) -> None:
    """The same config, seed and code would give the same result."""
    wanted, code = values_in_use(record.unswept_config), code_digests(modules_named(record.config))
    for trial in folder.trials() + folder.queued():
        if trial.state not in ("running", "finished") or trial.sweep != record.sweep or trial.has_older_code(code):
            continue
        try:
            is_same = values_in_use(trial.unswept_config) == wanted
        except (InputError, ValidationError):  # a part of it is gone
            continue
        if is_same:
            which = "is queued already" if trial.id == trial.added else f"is that of trial {trial.id}"
            raise InputError(f"--set: in all that can affect its result, this config {which} in '{search.name}'.")
