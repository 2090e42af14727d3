"""The names of final tests, and finding a test by its own name or its search's."""

from datetime import datetime
from pathlib import Path

from emg.errors import InputError, did_you_mean
from tuner.evaluation.results import finished_trainings
from tuner.store.records import Folder, final_tests, folder_of_test, search_folder, searches


def new_test_folder(results: Path, name: str | None) -> Folder:
    """The folder for a test of this name, which by default is the time."""
    name = f"{datetime.now():%Y%m%d-%H%M%S-%f}" if name is None else name
    search, test = search_folder(results, name), folder_of_test(results, name)
    if search.header_file.exists() or test.header_file.exists():
        kind = "search" if search.header_file.exists() else "test"
        going_on = f", or `emg-tune resume {name}`" if kind == "test" and test.state() == "stopped" else ""
        raise InputError(f"{results}: a {kind} is named '{name}' already. Choose another --name{going_on}.")
    return test


def check_no_test_named(search: Folder) -> None:
    """Refuse a test's name for a search, since commands take either."""
    test = folder_of_test(search.results, search.path.name)
    if test.header_file.exists() or test.is_searching_folds:
        raise InputError(f"{search.results}: a test is named '{search.path.name}' already. Choose another --name.")


def named_tests(results: Path, name: str | None) -> list[Folder]:
    """The test of that name, the tests of the search of that name, or all tests: those with results, oldest first."""
    everything = sorted(final_tests(results), key=lambda folder: folder.test().created)
    chosen = [folder for folder in everything if folder.path.name == name] or [
        folder for folder in everything if name is None or _has_config_of(folder, name)
    ]
    if found := [folder for folder in chosen if finished_trainings(folder)]:
        return found
    names = [folder.path.name for folder in (*everything, *searches(results))]
    named = "" if name is None else f" for a search or test named '{name}'"
    remedy = "Run `emg-tune test` first." if name in (None, *names) or not names else did_you_mean(str(name), names)
    raise InputError(f"{results}: holds no test results{named}. {remedy}")


def main_test(tests: list[Folder], search: str | None) -> Folder:
    """The last of `tests`. For a search it is the last on the data set that was searched, if there is one."""
    on_own_data = [
        folder
        for folder in tests
        for tested in folder.test().configs
        if search and (tested.origin.search, tested.origin.data_fingerprint) == (search, folder.test().data.fingerprint)
    ]
    return (on_own_data or tests)[-1]


def described(folder: Folder) -> str:
    """`paper on myo-armband (3fa9c2d1)`."""
    return f"{folder.path.name} on {folder.test().data.label}"


def _has_config_of(folder: Folder, search: str) -> bool:
    return any(tested.origin.search == search for tested in folder.test().configs)
