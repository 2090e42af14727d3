"""Where results go, and how paths are written. The command's help shows this, so nothing slow is imported here."""

import re
from pathlib import Path
from urllib.parse import quote

RESULTS = Path("ray_results")
_URI_SYNTAX = re.compile(r"[%?#{}]")  # the braces are Optuna's, which treats a URI as a format string


def sqlite_uri(path: Path) -> str:
    """The URI under which MLflow and Optuna open the SQLite database at `path`, whatever characters that holds."""
    return "sqlite:///" + _URI_SYNTAX.sub(lambda match: quote(match[0]), str(path.resolve()))


def short_path(path: str) -> str:
    """The path from the working folder, if it lies in that."""
    return str(Path(path).relative_to(Path.cwd())) if Path(path).is_relative_to(Path.cwd()) else path
