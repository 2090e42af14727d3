"""The public functions that turn records into a report, tables and DataFrames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from emg.errors import InputError, did_you_mean
from emg.files import write_bytes
from tuner.evaluation.naming import described, main_test, named_tests
from tuner.evaluation.results import result_rows, results_of
from tuner.evaluation.table import TableFormat, table_rows, table_text
from tuner.formatting.csv_text import csv_text
from tuner.remote.client import current
from tuner.searching.status import status_of
from tuner.spaces.document import flattened
from tuner.store.paths import RESULTS
from tuner.store.records import Folder, Scores, existing_search, search_or_test

if TYPE_CHECKING:
    import pandas as pd

PathLike = Path | str
_TRIAL_COLUMNS = ("id", "state", *Scores.model_fields)


def report(name: str, out: PathLike | None = None, *, results: PathLike = RESULTS) -> dict[str, Any]:
    """Write a search's report as one offline HTML page, and attach it to its MLflow run."""
    from tuner.reporting.page import report_page
    from tuner.tracking.sync import attach_report

    folder = current(existing_search(results, name))
    page = report_page(folder).encode()
    for path in filter(None, [folder.report_file, out]):
        write_bytes(Path(path), page)
    attach_report(folder)
    return {"path": str(out or folder.report_file)}


def results(
    name: str | None = None,
    out: PathLike | None = None,
    *,
    sessions: bool = False,
    chart: PathLike | None = None,
    results: PathLike = RESULTS,
) -> dict[str, Any]:
    """One row per config and user: of a test, of a search's tests, or of all. `out` gets them as CSV.

    With `sessions`, there is a row for each of a user's sessions, and the file `chart` gets the latest test's curves.
    """
    if chart and not sessions:
        raise InputError("--chart draws the scores session by session. Give --sessions too.")
    tests = named_tests(Path(results), name)
    rows = result_rows(tests, sessions)
    if chart:
        _save_session_chart(main_test(tests, name), Path(chart))
    if out:
        write_bytes(Path(out), csv_text(rows).encode())
    return {"rows": rows}


def _save_session_chart(test: Folder, path: Path) -> None:
    from tuner.reporting.figures import save_chart  # Matplotlib takes a while to import
    from tuner.reporting.session_chart import session_chart

    first, *others = results_of(test)
    if len(first.sessions) < 2:
        raise InputError(
            f"--chart: the test '{test.path.name}' has no scores for a second session of any user. "
            "`emg-tune data show DIR` lists a data set's sessions."
        )
    save_chart(session_chart(first, others), path)


def table(
    name: str | None = None,
    out: PathLike | None = None,
    *,
    format: TableFormat = "markdown",
    results: PathLike = RESULTS,
) -> dict[str, Any]:
    """A test as a paper's table. A search stands for its latest test on the data set that was searched."""
    if format not in get_args(TableFormat):
        raise InputError(f"format: '{format}' is unknown. {did_you_mean(format, get_args(TableFormat))}")
    tests = named_tests(Path(results), name)
    shown = main_test(tests, name)
    rows = table_rows(shown)
    text = table_text(rows, format)
    if out:
        write_bytes(Path(out), text.encode())
    others = [described(test) for test in reversed(tests) if test is not shown]
    return {"rows": [row.model_dump() for row in rows], "text": text, "test": described(shown), "other_tests": others}


def trials_dataframe(name: str, *, results: PathLike = RESULTS) -> "pd.DataFrame":
    """A search's trials by id, best first. The columns are the keys of `status`, as in `objective` or `params.lr`."""
    import pandas as pd

    rows = []
    for trial in status_of(current(existing_search(results, name))).trials:
        figures = flattened(trial.model_dump(exclude={"params"}))
        params = {f"params.{key}": value for key, value in trial.params.items()}
        rows.append(dict.fromkeys(_TRIAL_COLUMNS) | params | figures)
    return pd.DataFrame(rows, columns=None if rows else _TRIAL_COLUMNS).set_index("id")


def users_dataframe(name: str, *, sessions: bool = False, results: PathLike = RESULTS) -> "pd.DataFrame":
    """The users' metrics: of a test, one row per config and user; of a search, per scored trial and validation user.

    With `sessions`, a test has a row for each of a user's sessions.
    """
    import pandas as pd

    folder = current(search_or_test(Path(results), name))
    if folder.is_test:
        return pd.DataFrame(result_rows([folder], sessions))
    if sessions:
        raise InputError(f"'{name}' is a search, and only a test keeps scores by session. Test one of its configs.")
    trials = [trial for trial in folder.trials() if trial.scores]
    return pd.DataFrame(
        [
            {"trial": trial.id, "state": trial.state, "user": user, **metrics}
            for trial in trials
            for user, metrics in trial.users.items()
        ]
    )
