"""The files of a folder or zip archive. Archives are read in place, never unpacked."""

import bz2
import copy
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from emg.data.names import natural
from emg.errors import InputError
from emg.text import check_size, decode, read_bytes

MAX_FILE_BYTES = 2**30
MAX_ZIP_BYTES = 2**38
MAX_ZIP_RATIO = 200
WIDENING = 16  # a large file of bytes, packed to a half, is read as floats
_RATIO_FREE_BYTES = 2**24  # a small file of constant rows may pack as tightly as it likes
_PIECE_BYTES = 2**12
_GZIP_SIGNATURE = b"\x1f\x8b\x08"
_STRAY = {"__macosx", "thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class File:
    """One file of a source."""

    name: str
    """Its path within the source, with forward slashes."""
    path: Path
    """The file on disk, or the archive that holds it."""
    size: int
    stamp: str
    """Changes when the content does."""
    member: str | None = None
    fields: dict[str, str] = field(default_factory=dict)
    """What its path says: the user, session and so on."""
    companions: tuple["File", ...] = ()
    """The files that are read with it, such as its sidecars."""
    packed_size: int = 0
    """The room that it takes in its archive."""
    archive_share: float = 1.0
    """Its share of all that its archive holds."""

    @property
    def location(self) -> str:
        """The whole path, which also shows the folders above the source."""
        return self.path.as_posix() + (f"/{self.name}" if self.member else "")

    @property
    def suffix(self) -> str:
        """The suffix of its content, so `.csv` also for `a.csv.gz`."""
        return Path(self.name.lower().removesuffix(".gz").replace(".xdfz", ".xdf")).suffix

    @property
    def stored_size(self) -> int:
        return sum(each.packed_size or each.size for each in (self, *self.companions))

    def unpacking_limit(self, free_bytes: int) -> int:
        """The bytes that it may unpack to. Any file gets `free_bytes`, but the files of an archive must share them."""
        free = min(free_bytes, max(round(self.archive_share * free_bytes), WIDENING * self.size))
        return min(MAX_FILE_BYTES, max(free, MAX_ZIP_RATIO * self.stored_size))

    def with_fields(self, **fields: str) -> "File":
        return replace(self, fields=self.fields | fields)

    def read(self) -> bytes:
        """Its content, unpacked if it is a gzip file."""
        content = self._stored()
        if not content.startswith(_GZIP_SIGNATURE):
            return content
        limit = self.unpacking_limit(_RATIO_FREE_BYTES)
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: not a whole gzip file ({error}).") from None
        if len(content) > limit:
            raise InputError(
                f"{self.name}: unpacks to more than the limit of {limit:,} bytes for a gzip file of its size. "
                "If you trust it, unpack it."
            )
        return content

    def _stored(self) -> bytes:
        check_size(self.name, self.size, MAX_FILE_BYTES)
        if self.member is None:
            return read_bytes(self.path, max_bytes=MAX_FILE_BYTES)
        try:
            archive = _archive(self.path, _stamp(self.path.stat()), os.getpid())
            return read_member(archive, archive.getinfo(self.member))
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError) as error:
            raise InputError(f"{self.name}: cannot be unpacked from {self.path.name} ({error}).") from None

    def text(self) -> str:
        return decode(self.read(), self.name)


def read_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """A member's content. Much more than its stated size is never unpacked, which `ZipFile.read` does not ensure."""
    if entry.compress_type == zipfile.ZIP_BZIP2:  # a few bytes of it can hold gigabytes
        packed = copy.copy(entry)
        packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
        del packed.CRC
        content = bz2.BZ2Decompressor().decompress(archive.read(packed), entry.file_size)
        if zlib.crc32(content) != entry.CRC:
            raise zipfile.BadZipFile("its checksum is wrong")
        return content
    with archive.open(entry) as file:
        if entry.compress_type == zipfile.ZIP_LZMA:
            return b"".join(iter(lambda: file.read(_PIECE_BYTES), b""))
        return file.read(entry.file_size)


def list_files(source: Path) -> list[File]:
    """The files of a folder, a zip archive or a folder of nothing but archives, in natural order."""
    if not source.exists():
        raise InputError(f"{source}: no such file or folder.")
    files = list(_walk(source)) if source.is_dir() else [file_at(source)]
    if all(file.suffix == ".zip" for file in files):
        files = [member for file in files for member in _members(file, alone=len(files) == 1)]
    if not files:
        raise InputError(f"{source}: holds no files.")
    return sorted(files, key=lambda file: natural(file.name))


def file_at(path: Path, name: str | None = None) -> File:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    return File(name or path.name, path.absolute(), status.st_size, _stamp(status))


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def _is_stray(name: str) -> bool:
    return name != "." and (name.startswith((".", "~$")) or name.lower() in _STRAY)


def _walk(root: Path) -> Iterator[File]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be listed ({error.strerror}).")

    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        here = Path(folder)
        relative = here.relative_to(root)
        if here.is_symlink() and here.resolve() in [(root / above).resolve() for above in relative.parents]:
            folders.clear()  # a link that leads in a circle
            continue
        folders[:] = [name for name in folders if not _is_stray(name)]
        for name in names:
            path = here / name
            if _is_stray(name):
                continue
            if path.is_file():
                yield file_at(path, (relative / name).as_posix())
            elif not path.exists():  # a broken link is damage, if a reader wants the file
                yield File((relative / name).as_posix(), path.absolute(), 0, "")


def _members(file: File, alone: bool) -> Iterator[File]:
    try:
        entries = _archive(file.path, file.stamp, os.getpid()).infolist()
    except (zipfile.BadZipFile, OSError, NotImplementedError) as error:
        raise InputError(f"{file.path}: not a whole zip archive ({error}). Download it again.") from None
    total = sum(entry.file_size for entry in entries)
    if total > min(MAX_ZIP_BYTES, max(_RATIO_FREE_BYTES, MAX_ZIP_RATIO * file.size)):
        raise InputError(
            f"{file.path}: unpacks to {total:,} bytes; the limit is {MAX_ZIP_RATIO} times its size and "
            f"{MAX_ZIP_BYTES >> 30} GiB. If you trust it, unpack it and name the folder."
        )
    for entry in entries:
        parts = entry.filename.replace("\\", "/").split("/")
        if parts[-1] and not any(map(_is_stray, parts)):
            name = "/".join(part for part in parts if part not in ("", "."))
            name = name if alone else f"{file.name[:-4]}/{name}"
            stamp, packed_size = f"{entry.file_size}:{entry.CRC}", min(entry.compress_size, file.size)
            member = File(name, file.path, entry.file_size, stamp, entry.filename, packed_size=packed_size)
            yield replace(member, archive_share=entry.file_size / max(1, total))


@lru_cache(maxsize=1)
def _archive(path: Path, stamp: str, process: int) -> zipfile.ZipFile:
    """An open archive. It is kept, as its directory is slow to read, until it changes or the process forks."""
    return zipfile.ZipFile(path)
