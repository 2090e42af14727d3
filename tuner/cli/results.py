"""The commands that show what was recorded."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tuner.cli.output import Json, Name, Results, emit, err, out
from tuner.formatting.words import first_few
from tuner.store.paths import RESULTS

_TESTS_SHOWN = 10


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 5000,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Serve MLflow's UI for a results folder, until Ctrl-C."""
    from tuner.tracking.ui import serve

    hint = "Tick some runs and press Compare. The menu of views also has the tests. Ctrl-C stops the server."
    serve(
        results, port, lambda url: emit(as_json, {"url": url}, lambda _: out.print(f"MLflow's UI is at {url}\n{hint}"))
    )


def sync(results: Results = RESULTS, as_json: Json = False) -> None:
    """Send MLflow whatever it lacks, such as records made while its server was down."""
    from tuner.remote.client import sync_heads
    from tuner.tracking.sync import sync_all

    outcome = sync_all(results, sync_heads(results))
    emit(as_json, {"synced": outcome.synced}, lambda _: out.print(outcome.message))


def report(
    name: Name,
    to: Annotated[Path | None, typer.Option("--out", help="By default, report.html in the search's folder.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Write a search's report as one offline HTML page, and attach it to its MLflow run."""
    from emg.files import write_bytes
    from tuner.remote.client import current
    from tuner.report.page import report_page
    from tuner.store.records import existing_search
    from tuner.tracking.sync import attach_report

    folder = current(existing_search(results, name))
    page = report_page(folder).encode()
    for path in filter(None, [folder.report_file, to]):
        write_bytes(path, page)
    attach_report(folder)
    emit(as_json, {"path": to or folder.report_file}, lambda found: out.print(f"Wrote {found['path']}"))


def results(
    name: Annotated[str | None, typer.Argument(help="A test, or a search for its tests; by default, all.")] = None,
    to: Annotated[Path | None, typer.Option("--out", help="Write the CSV here instead of printing it.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Print the results of tests as one CSV, with one row per config and user."""
    from emg.files import write_bytes
    from tuner.evaluation.naming import named_tests
    from tuner.evaluation.results import result_rows
    from tuner.formatting.csv_text import csv_text

    rows = result_rows(named_tests(results, name))
    if to:
        write_bytes(to, csv_text(rows).encode())
    emit(as_json, {"rows": rows}, lambda _: print(f"Wrote {to}\n" if to else csv_text(rows), end=""))


def table(
    name: Annotated[str | None, typer.Argument(help="A test or a search; by default, the latest test.")] = None,
    table_format: Annotated[Literal["markdown", "csv", "latex"], typer.Option("--format")] = "markdown",
    to: Annotated[Path | None, typer.Option("--out", help="Write the table here instead of printing it.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Print a test as a paper's table: configs, window variants and metrics, as mean ± std.

    A search stands for its latest test on the data set that was searched.
    """
    from emg.files import write_bytes
    from tuner.evaluation.naming import described, main_test, named_tests
    from tuner.evaluation.table import table_rows, table_text

    tests = named_tests(results, name)
    shown = main_test(tests, name)
    if others := [described(test) for test in reversed(tests) if test is not shown]:
        err.print(f"This is the test {described(shown)}. To print another, name it: {first_few(others, _TESTS_SHOWN)}")
    rows = table_rows(shown)
    text = table_text(rows, table_format)
    if to:
        write_bytes(to, text.encode())
    emit(
        as_json, {"rows": [row.model_dump() for row in rows]}, lambda _: print(f"Wrote {to}\n" if to else text, end="")
    )
