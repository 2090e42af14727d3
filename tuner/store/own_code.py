"""The user's own code: the modules that a config names as `module:Class`, and those that they import in turn.

Installed packages are left out, as their versions stand for them.
"""

import ast
import hashlib
import importlib.util
import json
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from emg.files import read_json, write_json
from tuner.store.records import Folder

_NAMED_PACKAGE = re.compile(r'"([A-Za-z_]\w*)[\w.]*:\w+"')  # finds `lab` in "lab.losses:Focal"
_NOT_OWN = {"emg", "tuner", "__main__", *sys.stdlib_module_names}


def modules_named(tree: object) -> list[str]:
    """The top-level modules that a config, a space or any other plain value names."""
    return sorted(set(_NAMED_PACKAGE.findall(json.dumps(tree))) - _NOT_OWN)


def sources_of(modules: Iterable[str]) -> list[Path]:
    """The file or the package's folder of each of these modules and of all that they import, unless it is installed."""
    found: dict[str, Path | None] = {}
    due = list(modules)
    while due:
        if (name := due.pop()) not in found and name not in _NOT_OWN:
            found[name] = source = _source_of(name)
            due += [module for file in _python_files(source) for module in _imports(file)] if source else []
    return sorted(source for source in found.values() if source)


def code_digests(modules: Iterable[str], keep_in: Folder | None = None) -> dict[str, str]:
    """A digest of the Python files behind each module that is the user's own. A folder can keep those files."""
    digests = {}
    for module in modules:
        files = {
            file.relative_to(source.parent).as_posix(): file.read_bytes().decode(errors="surrogateescape")
            for source in sources_of([module])
            for file in _python_files(source)
        }
        if files:
            digests[module] = digest = hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()[:12]
            if keep_in and not _kept_file(keep_in, digest).exists():
                write_json(_kept_file(keep_in, digest), files)
    return digests


def kept_files(folder: Folder, digests: Iterable[str]) -> dict[str, bytes]:
    """The content of the files that had these digests, by their paths as Python imports them."""
    kept = (item for digest in digests for item in read_json(_kept_file(folder, digest)).items())
    return {name: text.encode(errors="surrogateescape") for name, text in kept}


def _kept_file(folder: Folder, digest: str) -> Path:
    return folder.path / "code" / f"{digest}.json"


def _source_of(name: str) -> Path | None:
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            source = Path(next(iter(spec.submodule_search_locations or []), spec.origin) or "missing")
            is_installed = "site-packages" in source.parts or "dist-packages" in source.parts
            return source if source.is_absolute() and not is_installed and _python_files(source) else None
    return None


def _python_files(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source] if source.is_file() else []
    return sorted(file for file in source.rglob("*.py") if "/." not in f"/{file.relative_to(source).as_posix()}")


def _imports(file: Path) -> list[str]:
    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # importing it will say what is wrong
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return [name.partition(".")[0] for name in names]
