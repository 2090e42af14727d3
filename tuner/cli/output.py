"""Where a command's words go, and how it spells a command for the user to type."""

import json
import math
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rich.console import Console, RenderableType

from tuner.store.paths import RESULTS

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


def command_line(*words: str, results: Path = RESULTS) -> str:
    """A command as this user would type it."""
    program = ["emg-tune" if shutil.which("emg-tune") else sys.argv[0]]
    if program[0].endswith("__main__.py"):
        program = [sys.executable, "-m", "tuner"]
    return shlex.join([*program, *words, *(("--results", str(results)) if results != RESULTS else ())])


def _strict(value: Any) -> Any:
    """`value` as strict JSON, which has no infinity. That becomes the string that a search space also accepts."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
