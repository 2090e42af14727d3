"""The user's own code: the modules that a config names as `module:Class`, and those that they import in turn.

Installed packages are left out, as their versions stand for them.
"""

import ast
import hashlib
import importlib.util
import inspect
import json
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

_NAMED_PACKAGE = re.compile(r"'([A-Za-z_]\w*)[\w.]*:\w+'")  # finds `lab` in 'lab.losses:Focal'
_NOT_OWN = {"emg", "tuner", "__main__", *sys.stdlib_module_names}


def modules_named(tree: object) -> list[str]:
    """The top-level modules that a config, a space or any other value names."""
    return sorted(set(_NAMED_PACKAGE.findall(repr(tree))) - _NOT_OWN)


def sources_of(modules: Iterable[str]) -> list[Path]:
    """The file or the package's folder of each of these modules and of all that they import, unless it is installed."""
    found: dict[str, Path | None] = {}
    due = list(modules)
    while due:
        if (name := due.pop()) not in found and name not in _NOT_OWN:
            found[name] = source = _source_of(name)
            due += [module for file in _python_files(source) for module in _imports(file)] if source else []
    return sorted(source for source in found.values() if source)


def code_files(module: str) -> dict[str, str]:
    """The text of the user's own Python files behind a module, by their paths as Python imports them."""
    return {
        file.relative_to(source.parent).as_posix(): file.read_bytes().decode(errors="surrogateescape")
        for source in sources_of([module])
        for file in _python_files(source)
    }


def digest_of(files: dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()[:12]


def code_digests(modules: Iterable[str]) -> dict[str, str]:
    """The digest of the present files behind each module that is the user's own."""
    return {module: digest_of(files) for module in modules if (files := code_files(module))}


def code_stamp(settings: object) -> str:
    """What a cache's key needs beside the `settings`, so that it misses once their parts have been edited."""
    return "".join(map(_digest_as_loaded, modules_named(settings)))


def code_of_class(kind: type) -> str:
    """The content of the file that defines a class, for a cache's key."""
    with suppress(OSError, TypeError):  # a class made in a notebook has no source file
        return Path(inspect.getfile(kind)).read_bytes().hex()
    return ""


@cache
def _digest_as_loaded(module: str) -> str:
    """A process goes on with the code that it has imported, whatever happens to the files."""
    return code_digests([module]).get(module, "")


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
