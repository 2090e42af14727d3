"""The code of a wheel: copies of our own modules, under the wheel's name."""

import ast
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import emg
from emg.errors import InputError

_FOLDER = Path(emg.__file__).parent
_LIBRARIES = {"emg", "numpy", "scipy", *sys.stdlib_module_names}


def sources(modules: Iterable[str], package: str) -> dict[str, bytes]:
    """By its path within `package`, each of `modules` and of those that they import.

    Any other library than NumPy and SciPy must be imported within a function, since it may not be installed.
    """
    found: dict[str, bytes] = {}
    waiting = [(module, module) for module in modules]
    while waiting:
        module, wanted_by = waiting.pop()
        stem = _FOLDER.joinpath(*module.split(".")[1:])
        file = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
        if stem == _FOLDER or not file.is_file() or (path := file.relative_to(_FOLDER).as_posix()) in found:
            continue  # the wheel has a top module of its own, and an imported name need not be a module's
        text = file.read_text(encoding="utf-8")
        tree = ast.parse(text)
        for library in sorted({name.partition(".")[0] for name in _imported(tree.body)} - _LIBRARIES):
            raise InputError(f"{wanted_by} needs {library}, which a wheel cannot have.")
        found[path] = re.sub(r"(?m)^( *from )emg\b", rf"\g<1>{package}", text).encode()
        imported = [module.rpartition(".")[0], *_imported(ast.walk(tree))]
        waiting += [(name, wanted_by) for name in imported if name.startswith("emg.")]
    return dict(sorted(found.items()))


def _imported(nodes: Iterable[ast.AST]) -> list[str]:
    names = []
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return names
