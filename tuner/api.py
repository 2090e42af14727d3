"""The path from a data set to tested models, as functions. Each returns what its command prints as JSON."""

import time as clock
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from emg.data.people import leaked_test_users
from emg.data.store import DataSet, open_dataset
from emg.errors import InputError, did_you_mean
from emg.files import read_json, write_bytes
from tuner.analysis.pairing import compare_pair
from tuner.effect_study.findings import findings_of
from tuner.effect_study.table import table_text
from tuner.evaluation.configs import read_request
from tuner.evaluation.model_copy import check_destination, copy_model
from tuner.evaluation.naming import check_no_test_named, new_test_folder
from tuner.evaluation.results import FinalTestOutcome, results_of
from tuner.evaluation.status import status_with_scores
from tuner.evaluation.usage_log import logged_use
from tuner.execution import operations
from tuner.execution.addresses import cluster_at, is_http
from tuner.execution.capacity import fits_this_machine, this_machine
from tuner.execution.driver_process import started_driver
from tuner.execution.fold_searches import with_searched_folds
from tuner.execution.options import Launch, ResumeChanges
from tuner.remote import client
from tuner.searching.comparison import compare_trials
from tuner.searching.export import export_best
from tuner.searching.status import status_of
from tuner.searching.warm_start import best_values
from tuner.spaces.calibrating import repetition_counts
from tuner.spaces.document import Document
from tuner.spaces.loading import find_space, load_space, source_of
from tuner.spaces.python_values import plain
from tuner.store.paths import RESULTS
from tuner.store.provenance import data_record, versions
from tuner.store.records import (
    FinalTest,
    Folder,
    Header,
    Search,
    existing_search,
    final_tests,
    folder_of_test,
    search_folder,
    search_or_test,
    searches,
)
from tuner.terminal.live import live_view
from tuner.tracking.final_tests import run_ids_of
from tuner.tracking.sync import mark_pending, sync_pending

PathLike = Path | str


def search(
    space: PathLike | Mapping[str, Any],
    data: PathLike,
    name: str | None = None,
    *,
    trials: int | None = None,
    time: str | float | None = None,
    workers: int | None = None,
    gpus: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    effects: bool | str | Sequence[str] = False,
    start_from: str | None = None,
    address: str | None = None,
    storage: str | None = None,
    detach: bool = False,
    dry_run: bool = False,
    results: PathLike = RESULTS,
    progress: bool = True,
) -> dict[str, Any]:
    """Search `space` (a file, a shipped name or a dict) on the data set's training and validation users.

    With `effects`, measure what its settings do instead of looking for a winner: all, or those at the given keys.
    """
    if effects:
        keys = [effects] if isinstance(effects, str) else effects
        overrides = {**(overrides or {}), "search.effects": keys if keys is True else list(keys)}
    began, space, overrides = clock.time(), plain(space), plain(overrides or {})
    stem = "search" if isinstance(space, Mapping) else find_space(space).stem
    folder = search_folder(results, f"{stem}-{datetime.now():%Y%m%d-%H%M%S}" if name is None else name)
    dataset, address = open_dataset(data), cluster_at(address)
    if not dry_run:
        operations.check_unused(folder)
        check_no_test_named(folder)
    flags = {
        "trials": trials,
        "time": time,
        "workers": workers,
        "gpus": gpus,
        "seed": seed,
        "storage": storage,
    }
    earlier = best_values(client.current(existing_search(results, start_from))) if start_from else []
    # The driver loads Ray while this process checks the space, which takes PyTorch.
    with nullcontext() if dry_run or detach or address else started_driver(private_ray=True) as driver:
        loaded = load_space(space, dataset, overrides or {}, flags, earlier)
        if dry_run:
            from tuner.execution.dry_run import plan_of

            nodes = client.nodes_of(address) if address else this_machine(loaded.settings)
            return plan_of(loaded, dataset, nodes, cluster=bool(address))

        header = Search(
            name=folder.path.name,
            data=data_record(dataset),
            settings=loaded.settings,
            address=address,
            versions=versions(),
            source=source_of(space),
            written=loaded.as_written,
            overrides=dict(overrides or {}),
            space=loaded.written,
        )
        with live_view(progress and not detach) as watch:
            _start(folder, header, Launch(began, watch, detach, driver))
    return status_of(folder).model_dump()


def resume(
    name: str,
    *,
    trials: int | None = None,
    time: str | float | None = None,
    data: PathLike | None = None,
    address: str | None = None,
    space: PathLike | Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    retry_failed: bool = False,
    stored_space: bool = False,
    out: PathLike | None = None,
    detach: bool = False,
    results: PathLike = RESULTS,
    progress: bool = True,
) -> dict[str, Any]:
    """Go on with a search from its last epochs. `trials` is the new total, and `time` is more time.

    With an edited `space`, or `overrides` of its values, the search goes on in that space and keeps its trials.

    Or go on with a test, and return what `test` does. That is no further opening of its test users. The file `out` gets
    a copy of its model, even if it has finished.
    """
    began, folder = clock.time(), folder_of_test(results, name)
    folder = folder if folder.is_searching_folds else search_or_test(results, name)
    if folder.is_test and (trials is not None or time is not None):
        raise InputError(f"--trials and --time are for searches. The test '{name}' goes on until all is scored.")
    if folder.is_test and (space is not None or overrides or retry_failed):
        raise InputError(f"--space, --set and --retry-failed are for searches, and '{name}' is a test.")
    if space is not None and stored_space:
        raise InputError("--space takes an edit up, and --stored-space ignores it. Give one of them.")
    if out and (detach or not folder.is_test or folder.is_searching_folds):
        raise InputError("--out copies a test's model, so it is not for a search, --folds or --detach.")
    if out:
        check_destination(Path(out), folder.test().configs, bool(folder.test().folds))
    if folder.is_searching_folds:
        if detach:
            raise InputError(f"--detach: the test '{name}' must end the searches of its folds first.")
        moved = {key: value for key, value in {"data": data, "address": address}.items() if value}
        return test(**read_json(folder.searching_file) | moved, name=name, results=results, progress=progress)
    if folder.is_test and folder.state() == "finished":
        return _outcome_of(folder, out)
    cluster_at(address or (None if folder.is_mirror else folder.header().address))
    changes = ResumeChanges(trials=trials, time=time, data=data, address=address, stored_space=stored_space)
    changes = replace(changes, space=plain(space), overrides=plain(overrides or {}), retry_failed=retry_failed)
    syncing = _synced_before_and_after(folder.results) if folder.is_test and not detach else nullcontext()
    with live_view(progress and not detach) as watch, syncing:
        (client.resume if folder.is_mirror else operations.resume)(folder, changes, Launch(began, watch, detach))
    return _outcome_of(folder, out) if folder.is_test else status_of(folder).model_dump()


def add(name: str, overrides: Mapping[str, Any], *, results: PathLike = RESULTS) -> dict[str, Any]:
    """Queue the space's defaults with these values. A running search takes them next, and any other on `resume`."""
    folder = existing_search(results, name)
    (client.add if folder.is_mirror else operations.add)(folder, plain(overrides))
    return status_of(folder).model_dump()


def stop(name: str, *, trial: int | None = None, results: PathLike = RESULTS) -> dict[str, Any]:
    """Stop a search or a test so that it can be resumed, or prune one `trial` of a search."""
    folder = search_or_test(results, name) if trial is None else existing_search(results, name)
    (client.stop if folder.is_mirror else operations.stop)(folder, trial)
    return _status_of(folder)


def status(name: str | None = None, *, all: bool = True, results: PathLike = RESULTS) -> dict[str, Any]:
    """A search's state and its trials, best first; or a test's progress and scores. Without a name, all of both.

    As in the command's JSON, every trial is listed with or without `all`.
    """
    if name is None:
        return {"searches": list(map(_listed, searches(results))), "tests": list(map(_listed, final_tests(results)))}
    return _status_of(client.current(search_or_test(results, name)))


def _status_of(folder: Folder, intervals: bool = True) -> dict[str, Any]:
    return (status_with_scores(folder) if folder.is_test else status_of(folder, intervals=intervals)).model_dump()


def _listed(folder: Folder) -> dict[str, Any]:
    header = folder.header()
    created = datetime.fromtimestamp(header.created).astimezone().isoformat(timespec="seconds")
    data = {"data": header.data.name, "data_fingerprint": header.data.fingerprint}
    return _status_of(folder, intervals=False) | {"on_cluster": folder.is_mirror, "created": created, **data}


def compare(
    name: str, other: str | None = None, *, chart: PathLike | None = None, results: PathLike = RESULTS
) -> dict[str, Any]:
    """Every finished trial's paired change against the search's baseline, on the validation users.

    With `other`, the change of one search or test against another, on their common users. The file `chart` gets a
    picture of that, user by user.
    """
    if other is None:
        if chart:
            raise InputError("--chart draws two searches or tests user by user. Name a second one.")
        return compare_trials(client.current(existing_search(results, name))).model_dump()
    found = compare_pair(*(client.current(search_or_test(results, each)) for each in (name, other)))
    if chart:
        from tuner.reporting.figures import save_chart  # Matplotlib takes a while to import
        from tuner.reporting.pair_chart import pair_chart

        save_chart(pair_chart(found), Path(chart))
    return found.model_dump()


def effects(
    name: str,
    *,
    margin: float | None = None,
    format: str | None = None,
    out: PathLike | None = None,
    results: PathLike = RESULTS,
) -> dict[str, Any]:
    """What each searched setting changes in the objective. Within `margin` points, that is no effect.

    With `format` or `out`, the result also has a table as `text`. The suffix of `out` gives the default format.
    """
    formats = {".md": "markdown", ".csv": "csv", ".tex": "latex"}
    if format and format not in formats.values():
        raise InputError(f"format: '{format}' is unknown. {did_you_mean(format, formats.values())}")
    found = findings_of(client.current(existing_search(results, name)), margin)
    if not (format or out):
        return found.model_dump()
    text = table_text(found, format or formats.get(Path(out or "").suffix, "markdown"))
    if out:
        write_bytes(Path(out), text.encode())
    return found.model_dump() | {"text": text}


def clean(name: str, *, results: PathLike = RESULTS) -> dict[str, Any]:
    """Remove a finished search's checkpoints. Its records stay, and so all that is made from them."""
    return {"name": name, "freed_bytes": operations.remove_checkpoints(existing_search(results, name))}


def export(
    name: str, out: PathLike, *, top: int | None = 1, all: bool = False, results: PathLike = RESULTS
) -> dict[str, Any]:
    """Write the best `top` configs to `out` as 1.yaml, 2.yaml, ... With `all` or `top=None`, every finished trial's."""
    return export_best(client.current(existing_search(results, name)), Path(out), None if all else top).model_dump()


def test(
    configs: PathLike | Mapping[str, Any] | Sequence[PathLike | Mapping[str, Any]],
    data: PathLike,
    *,
    name: str | None = None,
    seeds: int = 1,
    baseline: bool = True,
    folds: int | str | None = None,
    time: str | float | None = None,
    calibrate: int | str | Sequence[int] | None = None,
    wearer: str | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    cpus: int | None = None,
    gpus: float | None = None,
    address: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    results: PathLike = RESULTS,
    progress: bool = True,
) -> dict[str, Any]:
    """Train each config afresh and score the test users. A config is a file, a folder, a shipped name or a dict.

    With `folds`, a number or `all`, everyone is scored in turn. A search space then stands for its defaults, or for
    each fold's winner if it is searched there for a `time`.

    With `calibrate`, each user is also scored after a calibration with so many repetitions of each gesture.

    A saved model is not trained, but scored on everyone in the data set whom it never saw. A calibrated one is
    scored on its `wearer`, who needs naming only if the data set holds others.

    The file `out` gets a copy of the trained model.

    `overrides` are keys of a file's `search:` section, such as `retries`. They and the flags win over the files.
    """
    began, dataset, address = clock.time(), open_dataset(data), cluster_at(address)
    if seeds < 1:
        raise InputError(f"--seeds must be at least 1, not {seeds}.")
    flags, counts = Document("test", {"search": dict(overrides or {})}), repetition_counts(calibrate)
    for key, value in {"workers": workers, "cpus": cpus, "gpus": gpus}.items():
        if value is not None:
            flags.set(f"search.{key}", value, f"--{key}")
    given = [configs] if isinstance(configs, Path | str | Mapping) else configs
    paths = [each if isinstance(each, Mapping) else Path(each) for each in given]
    if models := [path for path in paths if isinstance(path, Path) and _is_model(path)]:
        if len(paths) > 1:
            raise InputError(f"{models[0]}: a saved model is tested alone. `emg-tune compare` compares two tests.")
        for_training = {"seeds": seeds > 1, "folds": folds, "time": time, "workers": workers, "cpus": cpus}
        for flag, is_given in (for_training | {"gpus": gpus, "address": address, "out": out}).items():
            if is_given:
                raise InputError(f"--{flag} is for configs. A saved model is only scored, on this machine.")
        return _test_model(models[0], dataset, flags, counts, wearer, new_test_folder(Path(results), name))
    if wearer is not None:
        raise InputError("--wearer is for a calibrated model. To calibrate for each test user, give --calibrate.")
    fits = (lambda _: True) if address else fits_this_machine
    # The driver loads Ray while this process checks the configs.
    with nullcontext() if address or time is not None else started_driver(private_ray=True) as driver:
        request = read_request(paths, dataset, baseline, flags, Path(results), folds, time, counts, fits)
        if out:
            check_destination(Path(out), request.configs, bool(request.folds))
        folder = new_test_folder(Path(results), name)
        folder.results.mkdir(parents=True, exist_ok=True)
        tested, notes = request.configs, list[str]()
        if time is not None:
            sources = [str(path.resolve()) if isinstance(path, Path) and path.exists() else path for path in paths]
            call = {"configs": sources, "data": dataset.path.parent, "seeds": seeds, "baseline": baseline}
            call |= {"folds": folds, "time": time, "calibrate": counts or None, "overrides": flags.tree["search"]}
            run = partial(_search_fold, address, progress)
            tested, notes = with_searched_folds(request, dataset, folder, plain(call | {"address": address}), run)
            began = clock.time()
        with (
            logged_use(dataset, folder) as uses,
            live_view(progress) as watch,
            _synced_before_and_after(folder.results),
        ):
            header = FinalTest(
                name=folder.path.name,
                data=data_record(dataset),
                settings=request.settings,
                address=address,
                versions=versions(),
                configs=tested,
                folds=request.folds,
                calibrate=request.calibrate,
                searched=request.searched,
                seeds=seeds,
                notes=notes,
                openings=uses,
                leaked=[user for part in (dataset, dataset.background) if part for user in leaked_test_users(part)],
            )
            _start(folder, header, Launch(began, watch, driver=driver))
    return _outcome_of(folder, out)


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it from users' test files


def _is_model(path: Path) -> bool:
    return path.suffix == ".pt" or (path.is_file() and zipfile.is_zipfile(path))


def _test_model(
    path: Path, data: DataSet, flags: Document, calibrate: list[int], wearer: str | None, folder: Folder
) -> dict[str, Any]:
    from tuner.evaluation.saved_model import model_test  # it loads PyTorch

    planned = model_test(path, data, flags, calibrate, wearer)
    folder.results.mkdir(parents=True, exist_ok=True)
    with logged_use(data, folder) as uses, _synced_before_and_after(folder.results):
        planned.run(folder, uses)
        mark_pending(folder)
    return _outcome_of(folder)


def _outcome_of(folder: Folder, out: PathLike | None = None) -> dict[str, Any]:
    folder.searching_file.unlink(missing_ok=True)
    header, found, run_ids = folder.test(), results_of(folder), run_ids_of(folder)
    for result in found:
        result.run_id = run_ids.get(result.index)
    outcome = FinalTestOutcome(
        name=header.name,
        state=folder.state(),
        data=header.data.name,
        data_fingerprint=header.data.fingerprint,
        results=[result for result in found if result.given],
        baselines=[result for result in found if not result.given],
        test_openings=header.openings,
    )
    if out:
        copy_model(outcome, Path(out))
    return outcome.model_dump()


def _search_fold(address: str | None, progress: bool, folder: Folder, search: Search) -> None:
    if folder.header_file.exists():
        resume(search.name, data=search.data.path, results=folder.results, progress=progress)
        return
    search.address = address
    with live_view(progress) as watch:
        _start(folder, search, Launch(clock.time(), watch))


def _start(folder: Folder, header: Header, launch: Launch) -> None:
    """Start new work as a job on a cluster's head, or else from this machine."""
    if header.address and (launch.detach or is_http(header.address)):
        client.start(folder, header, launch)
        return
    if (storage := header.settings.storage) and "://" not in storage:  # so that `resume` finds it from anywhere
        header.settings = header.settings.model_copy(update={"storage": str(Path(storage).resolve())})
    operations.start(folder, header, launch)


@contextmanager
def _synced_before_and_after(results: Path) -> Iterator[None]:
    """Bring MLflow up to date: first so that a test can link to its trial, then for what came from a cluster."""
    sync_pending(results)
    yield
    sync_pending(results)
