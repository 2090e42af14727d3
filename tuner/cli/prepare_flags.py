"""The flags that are made from the options of `prepare`."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from emg.data.options import FIELDS, FLAGS


def flag(name: str) -> Any:
    """The flag of an option. Only a switch that has no default gets a `--no-` form."""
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
