"""The file in which the cache keeps a data set's frames, filled user by user and checked whenever it is opened."""

import json
import os
import threading
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from typing import BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from emg.cache import Lease, entry_for, evict
from emg.data.store import DataSet
from emg.files import explaining_full_disk
from emg.own_code import code_stamp
from emg.signal.preprocessor import Preprocessor

_FORMAT_VERSION = 2


class FrameFile:
    """The `frames` (time, columns) of `data` under `preprocessor`, mapped from a file that all trials share.

    Recording r has `lengths[r]` frames from `offsets[r]`. Beside the file lies one checksum per user whose frames
    are in it. Frames that lack their checksum or do not match it are computed again, whatever happened to the file.
    """

    def __init__(self, data: DataSet, preprocessor: Preprocessor, threads: int) -> None:
        self._data, self._preprocessor = data, preprocessor
        self.offsets, self.lengths = data.recordings["offset"], data.recordings["length"]
        total = len(data.signal)
        if preprocessor.features or preprocessor.decimation > 1:
            # The room per recording follows from the offsets alone, so that a search and a test share one file.
            room = preprocessor.count_frames(np.diff(self.offsets, append=total))
            self.offsets, self.lengths = room.cumsum() - room, preprocessor.count_frames(self.lengths)
            total = int(room.sum())
        setting = json.dumps([_FORMAT_VERSION, data.fingerprint, asdict(preprocessor)]) + code_stamp(preprocessor)
        self._folder = entry_for(data.fingerprint, setting.encode() + data.recordings["offset"].tobytes())
        self._path = self._folder / "rows.f32"
        self._lease, self._writing = Lease(self._folder), threading.Lock()

        shape = (max(1, total), preprocessor.columns)
        self._bytes_per_frame = np.float32().itemsize * shape[1]
        with explaining_full_disk(self._folder), self._opened() as file:  # once, so what is checked is what is mapped
            if os.fstat(file.fileno()).st_size != shape[0] * self._bytes_per_frame:
                file.truncate(shape[0] * self._bytes_per_frame)
            evict()
            self.frames = np.asarray(np.memmap(file, np.float32, "r", shape=shape))
            self._complete(file, threads)
            self._stamp = _stamp(os.fstat(file.fileno()))

    def unchanged(self) -> bool:
        """Whether the file is still as it was when it was checked."""
        with suppress(FileNotFoundError):
            return _stamp(self._path.stat()) == self._stamp
        return False

    def _opened(self) -> BinaryIO:
        self._path.open("ab").close()
        return self._path.open("rb+")

    def _complete(self, file: BinaryIO, threads: int) -> None:
        """Make every user's frames valid. Trials that start together share the work."""
        users = np.unique(self._data.recordings["user"][self.lengths > 0]).tolist()
        with ThreadPoolExecutor(threads) as pool:
            for wait in (False, True):  # first pass over the users that other processes are at, then wait for them
                jobs = {user: pool.submit(self._fill, file, user, wait) for user in users}
                users = [user for user, job in jobs.items() if not job.result()]

    def _fill(self, file: BinaryIO, user: int, wait: bool) -> bool:
        """Compute a user's frames unless they are valid. False if another process is at it and `wait` is not set."""
        recordings = np.flatnonzero((self._data.recordings["user"] == user) & (self.lengths > 0))
        checksum_file = self._folder / f"{user}.done"
        try:
            lock = FileLock(self._folder / f"{user}.lock").acquire(blocking=wait)
        except Timeout:
            return False
        with lock:
            stored = (self.frames[self.offsets[index] :][: self.lengths[index]] for index in recordings)
            if not checksum_file.exists() or checksum_file.read_bytes() != self._checksum(stored):
                checksum_file.write_bytes(self._checksum(self._write(file, recordings)))
        return True

    def _write(self, file: BinaryIO, recordings: np.ndarray) -> Iterator[np.ndarray]:
        """Compute and write the frames of each recording, and yield them."""
        preprocessor = self._preprocessor
        for index in recordings:
            samples = self._data.samples(index)
            starts = preprocessor.signal_grid.starts(np.arange(preprocessor.grid.count_windows(len(samples))))
            frames = np.ascontiguousarray(preprocessor.to_frames(preprocessor.start_filters()(samples), starts))
            with self._writing:
                file.seek(int(self.offsets[index]) * self._bytes_per_frame)
                file.write(frames.data)
                file.flush()
            yield frames

    def _checksum(self, arrays: Iterable[np.ndarray]) -> bytes:
        checksum = zlib.crc32(
            self._folder.name.encode()
        )  # so that the files of another entry do not pass for this one's
        for array in arrays:
            checksum = zlib.crc32(array.data, checksum)
        return f"{checksum:08x}".encode()


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_ctime_ns
