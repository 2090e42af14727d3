"""The commands that show what was recorded."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import tuner
from tuner.cli.flags import Json, Name, Results
from tuner.cli.output import emit, err, out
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

    hint = (
        "Tick some runs and press Compare. The menu of views also has the tests. Ctrl-C stops the server.\n"
        "The browser's Back button loses the view's columns: open this link again to get them back."
    )
    serve(
        results, port, lambda url: emit(as_json, {"url": url}, lambda _: out.print(f"MLflow's UI is at {url}\n{hint}"))
    )


def sync(results: Results = RESULTS, as_json: Json = False) -> None:
    """Send MLflow whatever it lacks, such as records made while its server was down."""
    from tuner.remote.client import sync_heads
    from tuner.tracking.sync import sync_all

    synced, message = sync_all(results, sync_heads(results))
    emit(as_json, {"synced": synced}, lambda _: out.print(message))


def report(
    name: Name,
    to: Annotated[Path | None, typer.Option("--out", help="By default, report.html in the search's folder.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Write a search's report as one offline HTML page, and attach it to its MLflow run."""
    emit(as_json, tuner.report(name, to, results=results), lambda found: out.print(f"Wrote {found['path']}"))


def results(
    name: Annotated[str | None, typer.Argument(help="A test, or a search for its tests; by default, all.")] = None,
    to: Annotated[Path | None, typer.Option("--out", help="Write the CSV here instead of printing it.")] = None,
    sessions: Annotated[bool, typer.Option("--sessions", help="One row for each session of each user.")] = False,
    chart: Annotated[Path | None, typer.Option(help="With --sessions, draw them in this PNG, SVG or PDF.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Print the results of tests as one CSV, with one row per config and user."""
    from tuner.formatting.csv_text import csv_text

    found = tuner.results(name, to, sessions=sessions, chart=chart, results=results)
    emit(as_json, found, lambda _: print(f"Wrote {to}\n" if to else csv_text(found["rows"]), end=""))
    if chart:
        err.print(f"Wrote {chart}")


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
    found = tuner.table(name, to, format=table_format, results=results)
    if others := found["other_tests"]:
        err.print(f"This is the test {found['test']}. To print another, name it: {first_few(others, _TESTS_SHOWN)}")
    emit(as_json, found, lambda _: print(f"Wrote {to}\n" if to else found["text"], end=""))
