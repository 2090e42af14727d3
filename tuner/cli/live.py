"""The command that runs a model on a live signal. Its flags and its work are in `emg.runtime.live`."""

import inspect
from dataclasses import MISSING, Field, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from emg.errors import InputError
from emg.runtime.live.options import Options
from tuner.cli.flags import Json
from tuner.cli.model_input import read_for_model
from tuner.cli.output import emit


def live(
    model: Annotated[Path, typer.Argument(help="A model that `test` saved.")], as_json: Json = False, **given: Any
) -> None:
    """Run a model on a live signal, show its gestures, and send them on."""
    import torch

    from emg.decoding.model import load_model
    from emg.runtime.live.session import run

    options = Options.of(given)
    if as_json and "-" in options.sinks:
        raise InputError("--json and --to - both need standard output. Give one of them.")
    loaded = load_model(model)
    torch.set_num_threads(1)  # for one window, waking other threads takes longer than the work

    def read_file(path: Path) -> Any:
        return read_for_model(loaded, [path], None, list(options.channels), None, None, options.scale)[0][0]

    emit(as_json, run(loaded, options, read_file), lambda _: None)


def _parameter(option: Field[Any]) -> inspect.Parameter:
    about = option.metadata
    flag = typer.Option(about["flag"], help=about["help"], metavar=about["metavar"], show_default=False)
    kind = list[str] if option.default == () else about["type"]
    default = inspect.Parameter.empty if option.default is MISSING else None
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_OWN = list(inspect.signature(live).parameters.values())[:-1]
live.__signature__ = inspect.Signature([*_OWN, *map(_parameter, fields(Options))])  # type: ignore[attr-defined]
