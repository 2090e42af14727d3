"""The size of the cache folder: what was used longest ago is evicted, and never what a running process uses.

The folder consists of *entries*, each a subfolder that can be made again. A process that uses an entry holds a
lock on a file in it, which the system releases however the process ends.
"""

import hashlib
import math
import os
import secrets
import shutil
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from emg.errors import InputError
from emg.files import cache_folder, explaining_full_disk

LEASES_FOLDER = "leases"
_DEFAULT_LIMIT_GB = 20
_HEX = "[0-9a-f]"
# The patterns are narrow, so that nothing of the user's is deleted if the cache folder holds other things too.
# Each has the seconds for which an entry is kept after use: a data set is sent to a node before its search opens it.
_ENTRY_PATTERNS = {f"rows/{_HEX * 32}/{_HEX * 16}": 0, f"prepare/{_HEX * 32}": 0, f"data/{_HEX * 32}": 24 * 3600}


class Lease:
    """A claim that creates an entry if need be, and protects it until the claim is released or garbage-collected."""

    def __init__(self, entry: Path) -> None:
        with explaining_full_disk(entry), _cache_lock():
            (entry / LEASES_FOLDER).mkdir(parents=True, exist_ok=True)
            lock = FileLock(entry / LEASES_FOLDER / f"{secrets.token_hex(8)}.lock", thread_local=False)
            lock.acquire()
        self.entry, self.release = entry, weakref.finalize(self, _release, lock)

    def __enter__(self) -> Path:
        return self.entry

    def __exit__(self, *error: object) -> None:
        self.release()


def entry_for(fingerprint: str, recipe: bytes) -> Path:
    """The entry for what is computed from the data set with this `fingerprint`, by `recipe`."""
    return cache_folder() / "rows" / fingerprint / hashlib.sha256(recipe).hexdigest()[:16]


def _release(lock: BaseFileLock) -> None:
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)  # which also dates the entry's last use


_data_set_leases: dict[Path, Lease] = {}


def keep_if_cached(folder: Path) -> None:
    """If `folder` is the cache's copy of a data set, protect it for as long as this process runs."""
    if folder.parent == (cache_folder() / "data").resolve() and folder not in _data_set_leases:
        _data_set_leases[folder] = Lease(folder)


def limit_bytes() -> float:
    """The size that the cache is held to."""
    text = os.environ.get("EMG_TUNE_CACHE_GB") or str(_DEFAULT_LIMIT_GB)
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise InputError(f"EMG_TUNE_CACHE_GB must be a number of gigabytes, such as 50, or inf; not '{text}'.")
    return gigabytes * 1e9


class _Entry(NamedTuple):
    last_used: float
    size: int
    folder: Path
    kept_for_s: float


def evict() -> None:
    """Delete the entries that were used longest ago, until the cache is within its limit or the rest is in use."""
    limit = limit_bytes()
    with _cache_lock():
        entries = sorted(
            _measured(folder, kept_for_s)
            for pattern, kept_for_s in _ENTRY_PATTERNS.items()
            for folder in cache_folder().glob(pattern)
            if folder.is_dir()
        )
        total = sum(entry.size for entry in entries)
        for entry in entries:
            if total <= limit:
                break
            recent = entry.kept_for_s and time.time() - entry.last_used < entry.kept_for_s
            if not recent and not _in_use(entry.folder):
                shutil.rmtree(entry.folder, ignore_errors=True)
                total -= entry.size


def _cache_lock() -> FileLock:
    """The lock that keeps an entry from being leased while it is evicted."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    return FileLock(cache_folder() / "evict.lock")


def _measured(folder: Path, kept_for_s: float) -> _Entry:
    last_used, size = 0.0, 0
    for path in folder.glob("*"):
        with suppress(FileNotFoundError):  # another process may be at work in it
            status = path.stat()
            last_used, size = max(last_used, status.st_mtime), size + status.st_size
    return _Entry(last_used, size, folder, kept_for_s)


def _in_use(folder: Path) -> bool:
    for lease in (folder / LEASES_FOLDER).glob("*.lock"):
        try:
            with FileLock(lease).acquire(blocking=False):
                pass  # left behind by a process that was killed
        except (Timeout, PermissionError):
            return True
    return False
