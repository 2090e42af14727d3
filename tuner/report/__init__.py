"""The HTML report, and the pictures of a test."""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Callable(ModuleType):
    """Once it is imported, this package hides the public function `tuner.report`. So calling it calls that."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return importlib.import_module("tuner.outputs").report(*arguments, **options)


sys.modules[__name__].__class__ = _Callable
