"""The `data` commands."""

import typer

app = typer.Typer(help="Make and inspect data sets.", no_args_is_help=True)
