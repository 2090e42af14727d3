"""Results that the trials of one process share, such as the memory's estimates for a validation session.

A key holds everything that its result follows from, and a kept array cannot be written to. So a trial's result never
depends on what ran before it.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

Result = TypeVar("Result")
_MOST_BYTES = 192 << 20
_ENTRY_BYTES = 2048  # are allowed for a key, and for what a result holds beside its arrays


class SameObject:
    """Part of a key, for something too large to digest that never changes. It equals only that very object's."""

    def __init__(self, held: object) -> None:
        self._held = held

    def __hash__(self) -> int:
        return id(self._held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SameObject) and other._held is self._held


def digest(*arrays: np.ndarray | None) -> bytes:
    """Part of a key, for the content of some arrays."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(b"none" if array is None else f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return hashed.digest()


class SharedWork:
    """Results by their keys. Those that were used longest ago make room for new ones."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._kept: LRUCache[Hashable, Any] = LRUCache(most_bytes, _size_of)

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """What `compute` returns, or returned earlier under the same `key`."""
        if key in self._kept:
            kept: Result = self._kept[key]
            return kept
        result = compute()
        for array in _arrays_in(result):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        if _size_of(result) <= self._kept.maxsize:
            self._kept[key] = result
        return result


def _size_of(result: object) -> int:
    return _ENTRY_BYTES + sum(array.nbytes for array in _arrays_in(result))


def _arrays_in(result: object) -> Iterator[Any]:
    """The arrays and tensors in a result, down into its lists, tuples and attributes.

    A list is of one kind of thing, so one that begins with something that holds no array is passed over.
    """
    if hasattr(result, "nbytes"):
        yield result
    elif not (isinstance(result, list) and result and next(_arrays_in(result[0]), None) is None):
        parts = result if isinstance(result, list | tuple) else getattr(result, "__dict__", {}).values()
        for part in parts:
            yield from _arrays_in(part)


BETWEEN_TRIALS = SharedWork()
