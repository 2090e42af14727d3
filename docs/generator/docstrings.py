"""Reading what the source says of its classes and their fields."""

import ast
import importlib
import inspect
from itertools import pairwise


def of_fields(owner: type) -> dict[str, str]:
    """The docstring under each field of a class, inherited ones included. Python itself does not keep these."""
    found = {}
    for base in reversed(owner.__mro__):
        if base.__module__.partition(".")[0] not in ("emg", "tuner"):
            continue
        (definition,) = ast.parse(inspect.getsource(base)).body
        for field, below in pairwise(definition.body):
            match field, below:
                case (
                    ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                    ast.Expr(ast.Constant(str(text))),
                ):
                    found[name] = text
    return found


def of_module(name: str) -> str:
    return inspect.getdoc(importlib.import_module(name)) or ""


def of_part(part: type) -> str:
    """A class's own docstring, or else that of its module."""
    return part.__doc__ or of_module(part.__module__)
