"""The actor from which a cluster's nodes fetch the data set."""

from functools import cached_property
from pathlib import Path
from typing import BinaryIO

CHUNK_BYTES = 32 << 20


class DataServer:
    """Hands out the data set's file from the driver's node."""

    def __init__(self, file: str) -> None:
        self._file = Path(file)

    @cached_property
    def _opened(self) -> BinaryIO:
        """It stays open, so that a node gets the pieces of one file even if another takes its place meanwhile."""
        return self._file.open("rb")

    def chunk(self, offset: int) -> bytes:
        """The piece of the file that begins at `offset`; empty at the end."""
        self._opened.seek(offset)
        return self._opened.read(CHUNK_BYTES)
