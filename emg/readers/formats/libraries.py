"""What the readers of containers share: optional libraries, and their errors."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.source import File


def require(module: str, extra: str, file: File) -> ModuleType:
    """Import a library that only some users need, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise UnsuitableError(
            f"{file.name}: reading it needs the library {module}. Install it with: pip install 'emg-tune[{extra}]'"
        ) from None


@contextmanager
def reading(file: File, kind: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file, since each raises many kinds of error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{file.name}: not a whole {kind} file ({error}).") from None
