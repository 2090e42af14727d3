"""The limit on what a file may unpack to, so that a small one cannot fill the memory.

A file may hold 1 GiB once decompressed, have 16,384 columns, and nest 32 levels. At 8 bytes a number, its contents may
take 64 MiB, 200 times its size up to 1 GiB, or 16 times its size. A zip or gzip file may unpack to 16 MiB, or 200 times
its size up to 256 GiB. The files in an archive share those 16 and 64 MiB.
"""

import io
import zipfile
from collections.abc import Iterator

from emg.errors import InputError
from emg.readers import source
from emg.readers.source import File

MAX_DEPTH = 32
NUMBER_BYTES = 8
"""Every number is read as a 64-bit float, however it is stored."""
OBJECT_BYTES = 128
"""About what a string or a small array takes besides its content."""

_RATIO_FREE_BYTES = 2**26


class Allowance:
    """The room for one file's contents. A reader charges it before each thing that it unpacks."""

    def __init__(self, file: File) -> None:
        self._name = file.name
        self.limit = max(file.unpacking_limit(_RATIO_FREE_BYTES), source.WIDENING * file.stored_size)
        self.unpacked = self.in_memory = 0

    def charge(self, unpacked: int = 0, in_memory: int = 0) -> None:
        """Count bytes as the file holds them once decompressed, and as they will be held here if that is more."""
        self.unpacked += unpacked
        self.in_memory += max(unpacked, in_memory)
        if self.unpacked > source.MAX_FILE_BYTES or self.in_memory > self.limit:
            limit = self.limit if self.in_memory > self.limit else source.MAX_FILE_BYTES
            raise InputError(
                f"{self._name}: unpacks to more than the limit of {limit:,} bytes for a file of its size. "
                "If it is sound, save it in parts or without compression."
            )

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"{self._name}: nested more deeply than the limit of {MAX_DEPTH} levels.")


def unzipped(file: File) -> Iterator[tuple[str, bytes]]:
    """The name and content of each part of a file that is a zip archive. No part is larger than it states."""
    archive = zipfile.ZipFile(io.BytesIO(file.read()))
    Allowance(file).charge(sum(entry.file_size for entry in archive.infolist()))
    return ((entry.filename, source.read_member(archive, entry)) for entry in archive.infolist())
