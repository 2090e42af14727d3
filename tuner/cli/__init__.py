"""The `emg-tune` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import logging
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from emg.errors import InputError, RunError
from emg.importing import search_working_folder_last
from tuner.cli import calibrating, data, demo, doctor, effects, live, packaging, results, searching, spaces, testing
from tuner.cli.output import emit, err

_HEADINGS = {
    "From recordings to a model": "demo data search export test predict live package",
    "Following a search": "status logs stop resume add clean",
    "Results": "effects report compare table results ui sync",
}


class _GroupedHelp(TyperGroup):
    """Lists the commands that everyone needs first."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (f"{name:7}", command.get_short_help_str(120)) for name, command in self.commands.items()}
        groups = {heading: [rows.pop(name) for name in names.split()] for heading, names in _HEADINGS.items()}
        for heading, listed in (groups | {"Other commands": list(rows.values())}).items():
            with formatter.section(heading):
                formatter.write_dl(listed)


app = typer.Typer(
    cls=_GroupedHelp,
    help="Find the EMG gesture classifier that works best for people it has never seen.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from emg import __version__

        print(f"emg-tune {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


app.add_typer(data.app, name="data")
for command in (
    demo.demo,
    doctor.doctor,
    spaces.spaces,
    searching.search,
    searching.status,
    effects.effects,
    searching.compare,
    searching.logs,
    searching.stop,
    searching.resume,
    searching.add,
    searching.clean,
    results.ui,
    results.sync,
    results.report,
    testing.export,
    testing.test,
    testing.predict,
    live.live,
    calibrating.calibrate,
    packaging.package,
    results.results,
    results.table,
):
    app.command()(command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's code page may lack a name's letters, or ±
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python would search all that the libraries hold for garbage, just to exit
    search_working_folder_last()
    logging.getLogger("emg-tune").addHandler(logging.StreamHandler())
    logging.getLogger("emg-tune").setLevel(logging.INFO)
    try:
        app(prog_name="emg-tune")
    except (InputError, RunError, OSError) as error:
        err.print(f"Error: {error}")
        emit("--json" in sys.argv, {"error": str(error)}, lambda _: None)
        sys.exit(2 if isinstance(error, InputError) else 1)
