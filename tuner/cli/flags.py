"""The flags that commands share, and those that are made from the options of `prepare`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from emg.data.options import FIELDS, FLAGS

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object; progress goes to standard error.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table and note, not one screen.")]
Results = Annotated[Path, typer.Option("--results", help="The results folder.")]
Name = Annotated[str, typer.Argument(help="The search's name.")]
SearchOrTest = Annotated[str, typer.Argument(help="The name of a search or a test.")]
Data = Annotated[Path, typer.Option("--data", help="A data set that `data prepare` made.")]
Workers = Annotated[int | None, typer.Option(help="Workers per trial; several train as one TorchTrainer.")]
Gpus = Annotated[float | None, typer.Option(help="GPUs per worker; a fraction lets trials share one.")]
Address = Annotated[str | None, typer.Option(help="A Ray cluster: http://HEAD:8265, or HEAD:6379 from a node.")]


def keywords(context: typer.Context, *left_out: str) -> dict[str, Any]:
    """A command's arguments as the keywords of its Python function, which has the same names."""
    return {name: value for name, value in context.params.items() if name not in ("as_json", "details", *left_out)}


def flag(name: str) -> Any:
    """The flag of an option of `prepare`. Only a switch that has no default gets a `--no-` form."""
    about, is_three_way = FIELDS[name].metadata, FIELDS[name].type == bool | None
    spelling = f"{FLAGS[name]}/--no-{name}" if is_three_way else FLAGS[name]
    return typer.Option(spelling, help=about["help"], metavar=about["metavar"], show_default=False)


def with_prepare_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each option in place of the command's `**options`."""
    *parameters, _ = inspect.signature(command).parameters.values()
    for name, option in FIELDS.items():
        kind: Any = list[str] if option.default == () else (*get_args(option.type), option.type)[0]
        annotation, default = Annotated[kind | None, flag(name)], False if option.default is False else None
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command
