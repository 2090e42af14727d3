"""What every command shares: its common flags, and where its words go."""

import json
import math
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from tuner.cli.prepare_flags import flag
from tuner.store.paths import RESULTS

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object; progress goes to standard error.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table and note, not one screen.")]
Results = Annotated[Path, typer.Option("--results", help="The results folder.")]
Name = Annotated[str, typer.Argument(help="The search's name.")]
SearchOrTest = Annotated[str, typer.Argument(help="The name of a search or a test.")]
Data = Annotated[Path, typer.Option("--data", help="A data set that `data prepare` made.")]
Workers = Annotated[int | None, typer.Option(help="Workers per trial; several train as one TorchTrainer.")]
Gpus = Annotated[float | None, typer.Option(help="GPUs per worker; a fraction lets trials share one.")]
Address = Annotated[str | None, typer.Option(help="A Ray cluster: http://HEAD:8265, or HEAD:6379 from a node.")]
Ignored = Annotated[list[str] | None, flag("ignore_column")]

# Names come from users' files, so nothing printed is read as markup. Rich would give a pipe's tables 80 columns.
_WIDTH = None if "COLUMNS" in os.environ or (sys.stdout and sys.stdout.isatty()) else 100
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, width=_WIDTH)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def emit(as_json: bool, result: dict[str, Any], show: Callable[[dict[str, Any]], None]) -> None:
    """Print a command's result as JSON, or through `show` for people."""
    if as_json:
        sys.stdout.write(json.dumps(_strict(result), default=str) + "\n")
        sys.stdout.flush()
    else:
        show(result)


def print_all(parts: Iterable[RenderableType]) -> None:
    """Print tables within the terminal's width, and leave the wrapping of sentences to the terminal."""
    for part in parts:
        out.print(part, soft_wrap=isinstance(part, str))


def keywords(context: typer.Context, *left_out: str) -> dict[str, Any]:
    """A command's arguments as the keywords of its Python function, which has the same names."""
    return {name: value for name, value in context.params.items() if name not in ("as_json", "details", *left_out)}


def command_line(*words: str, results: Path = RESULTS) -> str:
    """A command as this user would type it."""
    program = ["emg-tune" if shutil.which("emg-tune") else sys.argv[0]]
    if program[0].endswith("__main__.py"):
        program = [sys.executable, "-m", "tuner"]
    return shlex.join([*program, *words, *(("--results", str(results)) if results != RESULTS else ())])


def short_path(path: str) -> str:
    """The path from the working folder, if it lies in that."""
    return str(Path(path).relative_to(Path.cwd())) if Path(path).is_relative_to(Path.cwd()) else path


def _strict(value: Any) -> Any:
    """`value` as strict JSON, which has no infinity. That becomes the string that a search space also accepts."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
