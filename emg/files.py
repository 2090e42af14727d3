"""Atomic writes and format versions, shared by everything that is stored."""

import errno
import json
import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from emg.errors import InputError

# The name of a scratch file, or of SQLite's journal beside one. It need not say who writes it.
_SCRATCH = re.compile(r"\..+\.(?:(?P<machine>[0-9a-f]{8})-(?P<pid>\d{1,9})-)?[0-9a-f]{8,16}\.partial(?:-\w+)?")
_ABANDONED_AFTER_S = 24 * 3600
# NumPy reports a short write without its error number, and HDF5 may give the number only in its text.
_NO_ROOM = re.compile(rf"\d+ requested and \d+ written|errno = ({errno.ENOSPC}|{errno.EDQUOT})\b")


class _DiskFullError(OSError):
    """A failed write whose message says already where room is lacking."""


@contextmanager
def replacing(path: Path, room_bytes: int = 0) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds, and is removed if not.

    The block does not begin unless the disk has `room_bytes` free.
    """
    with explaining_full_disk(path.parent), scratch_beside(path) as scratch:
        # Some network file systems report no size at all.
        if room_bytes and (disk := shutil.disk_usage(path.parent)).total and disk.free < room_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield an unused name for a file or folder beside `path`, and remove whatever has that name afterwards.

    The name says which process writes there. So if that is killed, the next write to the folder clears up for it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    remove_abandoned(path.parent)
    scratch = path.with_name(f".{path.name}.{_machine()}-{os.getpid()}-{secrets.token_hex(4)}.partial")
    try:
        yield scratch
    finally:
        _remove(scratch)


def remove_abandoned(folder: Path) -> None:
    """Remove the scratch files whose process has ended or, if this machine cannot tell, that lay still for a day."""
    with suppress(PermissionError):  # a folder may allow writing and not listing
        for name in os.listdir(folder):  # noqa: PTH208 (a Path for each name would slow every write)
            if ".partial" in name and (found := _SCRATCH.fullmatch(name)):
                # It may be gone meanwhile, or another user's. `emg.runtime` saves without psutil too.
                with suppress(OSError, ImportError):
                    if _is_abandoned(folder / name, found["machine"], found["pid"]):
                        _remove(folder / name)


def _is_abandoned(scratch: Path, machine: str | None, pid: str) -> bool:
    import psutil

    if machine == _machine() and not psutil.pid_exists(int(pid)):
        return True
    return time.time() - scratch.lstat().st_mtime > _ABANDONED_AFTER_S


@cache
def _machine() -> str:
    """A short name for the machine, or the container, within which this process's id means this process."""
    namespace = Path("/proc/self/ns/pid")
    identity = (socket.gethostname(), namespace.stat().st_ino if namespace.exists() else None)
    return f"{zlib.crc32(repr(identity).encode()):08x}"


def _remove(scratch: Path) -> None:
    if scratch.is_dir():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)


@contextmanager
def explaining_full_disk(folder: Path) -> Iterator[None]:
    """If the block finds no room in `folder`, raise an OSError that names the folder and says what to do."""
    try:
        yield
    except _DiskFullError:
        raise
    except (OSError, RuntimeError) as error:
        if getattr(error, "errno", None) not in (errno.ENOSPC, errno.EDQUOT) and not _NO_ROOM.search(str(error)):
            raise
        advice = "Free some space."
        if folder.is_relative_to(cache_folder()):
            folder, advice = cache_folder(), "Free some space, or set EMG_TUNE_CACHE to a folder on a larger disk."
        raise _DiskFullError(errno.ENOSPC, f"{folder}: the disk is full, or your quota is used up. {advice}") from error


def write_bytes(path: Path, content: bytes) -> None:
    if path.is_char_device() or path.is_fifo():  # such as /dev/null, which must not be replaced by a file
        path.write_bytes(content)
        return
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, json.dumps(content).encode())


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: damaged ({error}). Restore the file from a backup.") from None


def check_version(where: Path | str, kind: str, found: object, supported: int) -> None:
    """Refuse a file that a newer release wrote, or that carries no version."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{where}: not an emg-tune {kind} (it has no format version).")
    if found > supported:
        raise InputError(
            f"{where}: {kind} format {found} is newer than this release reads ({supported}). Upgrade emg-tune."
        )


def cache_folder() -> Path:
    """Where this machine keeps what can be made again: features, filtered signals, data sets sent to it."""
    if chosen := os.environ.get("EMG_TUNE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "emg-tune"
