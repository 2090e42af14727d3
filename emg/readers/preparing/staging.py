"""Staging: reading a source in parallel into shards on disk, which outlive an interruption."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

import numpy as np
from filelock import FileLock, Timeout
from joblib import Parallel, cpu_count, delayed

from emg.cache import LEASES_FOLDER, Lease, evict
from emg.data.recording import Recording, Span
from emg.errors import InputError
from emg.files import cache_folder, read_json, replacing, write_json
from emg.own_code import code_of_class
from emg.readers.base import Findings, Reader, UnsuitableError
from emg.readers.source import File
from emg.readers.tables.sheet import narrowest_type, usable

Progress = Callable[[int, int], None]
"""Called with the number of files read so far, and their total."""

_SHARD_VERSION = 2
_SHARD_BYTES = 2**22
_SHARD_FILES = 256
_PARALLEL_BYTES = 2**24  # below this, starting workers takes longer than reading


class Outline(TypedDict):
    """A recording without its samples, as a shard's index holds it."""

    user: str
    session: str
    origin: str
    spans: list[tuple[int, int, str, int | None, list[int] | None]]
    """The fields of each `Span`."""
    shape: tuple[int, ...]
    dtype: str


@dataclass(frozen=True)
class Shard:
    """The recordings of a few files, on disk: a JSON index, and their samples in a file beside it."""

    index: Path
    files: list[File]

    @property
    def samples(self) -> Path:
        return self.index.with_suffix(".npy")

    def checksum(self, entries: object) -> str:
        """A digest of the samples on disk and of the index's `entries`, which belongs to this shard alone."""
        with self.samples.open("rb") as stream:
            return _digest([self.index.name, hashlib.file_digest(stream, "sha256").hexdigest(), entries])

    def is_whole(self) -> bool:
        """Whether both files are there, and as they were written."""
        try:
            index = read_json(self.index)
            return index["checksum"] == self.checksum(index["files"])
        except (OSError, InputError, LookupError, TypeError):
            return False

    def findings(self) -> Iterator[tuple[Findings, list[Outline]]]:
        """Per file, the reader's findings and an outline of each recording."""
        for entry in read_json(self.index)["files"]:
            yield Findings(**entry["findings"]), entry["recordings"]

    def recordings(self) -> Iterator[tuple[str, Recording]]:
        """Each recording, with the name of its file."""
        with self.samples.open("rb") as stream:
            for findings, outlines in self.findings():
                for outline in outlines:
                    spans = tuple(
                        Span(start, stop, gesture, rep, (active[0], active[1]) if active else None)
                        for start, stop, gesture, rep, active in outline["spans"]
                    )
                    signal = np.lib.format.read_array(stream, allow_pickle=False)
                    user, session, origin = outline["user"], outline["session"], outline["origin"]
                    yield findings.file, Recording(user, session, signal, spans, origin)


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """The folder for the shards of `out`. It is removed on success, and otherwise kept for the next try."""
    folder = cache_folder() / "prepare" / _digest(str(out.resolve()))
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder.with_suffix(".lock")).acquire(blocking=False)
    except Timeout:
        raise InputError(f"{out}: another `data prepare` is writing it. Wait for that to end.") from None
    with lock, Lease(folder):
        evict()
        try:
            yield folder
        except BaseException:
            evict()  # the shards stay, so they need room
            raise
        shutil.rmtree(folder)


def stage(reader: Reader, files: Sequence[File], folder: Path, progress: Progress | None) -> list[Shard]:
    """Read the files that no shard in `folder` holds yet."""
    recipe = _recipe(reader)
    shards = [
        Shard(folder / f"{_digest([recipe, [astuple(file) for file in batch]])}.json", batch)
        for batch in _batches(files)
    ]
    wanted = {shard.index.stem for shard in shards}
    for path in folder.iterdir():
        if path.stem not in wanted and path.name != LEASES_FOLDER:
            path.unlink(missing_ok=True)
    todo = [shard for shard in shards if not shard.is_whole()]
    done = len(files) - sum(len(shard.files) for shard in todo)
    report = progress or (lambda done, total: None)
    report(done, len(files))
    size = sum(file.size for shard in todo for file in shard.files)
    # joblib's workers do not import the calling script, so that needs no `__main__` guard.
    workers = min(cpu_count(), len(todo)) if size > _PARALLEL_BYTES else 1
    run = Parallel(workers, return_as="generator_unordered", batch_size=1, idle_worker_timeout=5)
    for count in run(delayed(_write)(reader, shard) for shard in todo):
        done += count
        report(done, len(files))
    return shards


def _recipe(reader: Reader) -> list[object]:
    """Everything besides the files that decides what a shard holds."""
    kind, code = type(reader), code_of_class(type(reader))
    settings = [astuple(reader.options), getattr(reader, "channels", None)]  # a background must have so many
    return [version("emg-tune"), _SHARD_VERSION, kind.__module__, kind.__qualname__, _digest(code), settings]


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()[:32]


def _batches(files: Sequence[File]) -> Iterator[list[File]]:
    batch: list[File] = []
    for file in files:
        batch.append(file)
        if len(batch) == _SHARD_FILES or sum(member.size for member in batch) >= _SHARD_BYTES:
            yield batch
            batch = []
    if batch:
        yield batch


def _write(reader: Reader, shard: Shard) -> int:
    entries = []
    with replacing(shard.samples) as scratch, scratch.open("wb") as stream:
        for file in shard.files:
            findings, outlines, start = Findings(file.name), [], stream.tell()
            try:
                for recording in reader.read(file, findings):
                    signal = _checked(recording)
                    signal = signal.astype(narrowest_type(signal), order="C")
                    np.lib.format.write_array(stream, signal, allow_pickle=False)
                    outlines.append(_outline(recording, signal))
            except UnsuitableError:
                raise
            except InputError as error:
                findings.discard(str(error))
                outlines.clear()
                stream.seek(start)
                stream.truncate()
            entries.append({"findings": vars(findings), "recordings": outlines})
    write_json(shard.index, {"files": entries, "checksum": shard.checksum(entries)})
    return len(shard.files)


def _outline(recording: Recording, signal: np.ndarray) -> Outline:
    spans = [
        (
            int(span.start),
            int(span.stop),
            str(span.gesture),
            None if span.rep is None else int(span.rep),
            [int(bound) for bound in span.active] if span.active else None,
        )
        for span in recording.spans
    ]
    return Outline(
        user=str(recording.user),
        session=str(recording.session),
        origin=recording.origin,
        spans=spans,
        shape=signal.shape,
        dtype=signal.dtype.name,
    )


def _checked(recording: Recording) -> np.ndarray:
    """The signal, held to the rules that a reader from outside the package may not know."""
    signal = np.asarray(recording.signal)
    if signal.ndim != 2 or not signal.size or not usable(signal).all():
        raise InputError(f"{recording.origin}: the signal is not (time, channels) of finite numbers.")
    for span in recording.spans:
        start, stop = span.active or (span.start, span.stop)
        if not 0 <= span.start <= start < stop <= span.stop <= len(signal):
            raise InputError(f"{recording.origin}: {span} does not lie within the {len(signal)} samples.")
    return signal
