"""Repeating a search inside each fold of a test, so that no scored user guides the config that scores them."""

from collections.abc import Callable

from emg.config import Config
from emg.data.held_out import holding_out
from emg.data.store import DataSet
from emg.errors import InputError, RunError
from tuner.evaluation.configs import Request
from tuner.evaluation.naming import check_no_test_named
from tuner.searching.leaderboard import ranked_trials, winner
from tuner.spaces.config_file import complete
from tuner.spaces.document import ConfigTree, note
from tuner.store.provenance import data_record, versions
from tuner.store.records import Folder, Search, Tested, search_folder


def with_searched_folds(
    request: Request, data: DataSet, test: Folder, baseline: bool, run: Callable[[Folder, Search], None]
) -> list[Tested]:
    """The request's configs, in which the space has each fold's winner. Its defaults become its `baseline`.

    The searches are ordinary ones, named after the test, which `run` starts or resumes. So the same command goes on
    where an interrupted one ended.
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
    note(f"If the searches are interrupted, the same command with --name {test.path.name} goes on.")
    winners: list[ConfigTree] = []
    for folder, search in searches:
        if not folder.header_file.exists() or folder.state() != "finished":
            note(f"Searching fold {len(winners) + 1} of {len(searches)}, as '{search.name}'.")
            run(folder, search)
        winners.append(_winner(folder, test))

    configs = list(request.configs)
    searched = {"label": f"{defaults.label}/searched", "config": winners[0], "fold_configs": winners}
    configs[index] = defaults.model_copy(update=searched | {"baseline": len(configs) if baseline else None})
    if baseline:
        configs.append(defaults.model_copy(update={"label": f"{defaults.label}/baseline", "given": False}))
    return configs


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
            f"The search '{folder.path.name}' ended before it had a winner. To go on, repeat the command with "
            f"--name {test.path.name}."
        )
    return complete(Config.model_validate(best.trial.config))
