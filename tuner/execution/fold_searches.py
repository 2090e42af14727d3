"""Repeating a search inside each fold of a test, so that no scored user guides the config that scores them."""

from collections.abc import Callable

from emg.config import Config
from emg.data.held_out import holding_out
from emg.data.store import DataSet
from emg.errors import InputError, RunError
from emg.files import write_json
from tuner.evaluation.configs import Request
from tuner.evaluation.naming import check_no_test_named
from tuner.searching.budget import TIME_RAN_OUT
from tuner.searching.leaderboard import ranked_trials, winner
from tuner.spaces.config_file import complete
from tuner.spaces.document import ConfigTree, Params, note
from tuner.store.provenance import data_record, versions
from tuner.store.records import BASELINE, Folder, Search, Tested, search_folder, within_budget


def with_searched_folds(
    request: Request, data: DataSet, test: Folder, call: Params, run: Callable[[Folder, Search], None]
) -> tuple[list[Tested], list[str]]:
    """The request's configs, in which the space has each fold's winner, and any warning about them.

    The searches are ordinary ones, named after the test, which `run` starts or resumes. So the same `call` of `test`
    goes on where an interrupted one ended, and it is kept for `resume`.
    """
    ((index, spaces),) = request.spaces.items()
    defaults, searches = request.configs[index], []
    for number, (users, space) in enumerate(zip(request.folds, spaces, strict=True), 1):
        folder = search_folder(test.results, f"{test.path.name}-fold-{number}")
        search = Search(
            name=folder.path.name,
            data=data_record(holding_out(data, users)).model_copy(update={"held_out": users}),
            settings=space.settings,
            versions=versions(),
            source=defaults.label,
            space=space.written,
        )
        _check_free_or_same(folder, search)
        searches.append((folder, search))
    write_json(test.searching_file, call)
    note(f"If the searches are interrupted, `emg-tune resume {test.path.name}` goes on.")
    winners: list[ConfigTree] = []
    for folder, search in searches:
        if not folder.header_file.exists() or folder.state() != "finished":
            note(f"Searching fold {len(winners) + 1} of {len(searches)}, as '{search.name}'.")
            run(folder, search)
        winners.append(_winner(folder, test))

    configs = list(request.configs)
    unsearched = [str(number) for number, (folder, _) in enumerate(searches, 1) if not _has_searched(folder)]
    kind = "unsearched" if len(unsearched) == len(searches) else "partly-searched" if unsearched else "searched"
    label, baseline = f"{defaults.label}/{kind}", call["baseline"] and not unsearched
    searched = {"label": label, "config": winners[0], "fold_configs": winners}
    configs[index] = defaults.model_copy(update=searched | {"baseline": len(configs) if baseline else None})
    if baseline:
        configs.append(defaults.model_copy(update={"label": f"{defaults.label}/baseline", "given": False}))
    warning = (
        f"Only the baseline finished in the search of fold {', '.join(unsearched)}. So {label} does not show what "
        "searching gains, and is not compared with the defaults. Give more --time."
    )
    return configs, [warning] if unsearched else []


def _has_searched(folder: Folder) -> bool:
    """Whether any other config was judged against the baseline: it finished, or was pruned for falling behind."""
    others = [trial for trial in within_budget(folder.trials()) if trial.id != BASELINE]
    return any(trial.state in ("finished", "pruned") and trial.reason != TIME_RAN_OUT for trial in others)


def _check_free_or_same(folder: Folder, wanted: Search) -> None:
    def essence(search: Search) -> object:
        settings = search.settings.model_dump(exclude={"storage"})
        return search.data.fingerprint, search.data.held_out, search.space, settings

    check_no_test_named(folder)
    if folder.header_file.exists() and essence(folder.search()) != essence(wanted):
        raise InputError(
            f"{folder.path}: is a search of another space, time, fold or data set. Choose another --name for the test."
        )


def _winner(folder: Folder, test: Folder) -> ConfigTree:
    best = winner(ranked_trials(folder))
    if best is None or folder.state() != "finished":
        raise RunError(
            f"The search '{folder.path.name}' ended before it had a winner. `emg-tune resume {test.path.name}` goes on."
        )
    return complete(Config.model_validate(best.trial.config))
