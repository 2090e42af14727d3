"""Bringing a copy of a head's records up to date, by sending only what the copy lacks.

The copy names the digests of what it holds, so neither side has to remember an earlier exchange. A record travels
whole. The log only grows, so it travels in blocks, of which only the last ones are new.
"""

import base64
import hashlib
from collections.abc import Collection

from emg.files import write_bytes
from tuner.remote.protocol import Records
from tuner.store.records import QUEUE, Folder
from tuner.tracking.final_tests import RUN_IDS
from tuner.tracking.sync import mark_pending

_RECORDS = [f"{kind}/[0-9]*.json" for kind in ("trials", "confirmations", QUEUE)]
_PATTERNS = ("*.json", *_RECORDS, "code/*.json", "models/*.pt")  # what outlasts the work
_BLOCK_BYTES = 8 << 10
_LOG_BLOCKS = 128  # the copy holds the log's last megabyte
_MOST_DIGESTS = 8000  # they travel in one argument of a command, which Linux holds to 128 kB


class Sender:
    """The head's side. Each call of `changes` gives what neither the copy had nor an earlier call gave."""

    def __init__(self, folder: Folder, known: Collection[str]) -> None:
        self._folder, self._known = folder, set(known)

    def changes(self) -> Records:
        folder = self._folder
        # The work counts as running until its last records are in MLflow, so that nobody else sends them meanwhile.
        state = "running" if folder.is_claimed() else folder.state()
        files, log = _files(folder), _log_blocks(folder)
        file_digests = {name: _digest(content, name) for name, content in files.items()}
        log_digests = [_digest(block) for block in log]
        known, self._known = self._known, {*file_digests.values(), *log_digests}
        return Records(
            state=state,
            files={name: _text(content) for name, content in files.items() if file_digests[name] not in known},
            log=log_digests,
            log_blocks={key: _text(block) for key, block in zip(log_digests, log, strict=True) if key not in known},
        )


class Receiver:
    """The copy's side. It takes the answers of one `Sender`, in their order."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._blocks = {_digest(block): block for block in _log_blocks(folder)}
        largest_first = sorted(_files(folder).items(), key=lambda file: -len(file[1]))
        self.known = [*self._blocks, *(_digest(content, name) for name, content in largest_first[:_MOST_DIGESTS])]

    def save(self, records: Records) -> None:
        folder = self._folder
        header_before = folder.header_file.read_bytes() if folder.header_file.exists() else None
        for name, text in records.files.items():
            path, content = (folder.path / name).resolve(), base64.b64decode(text)
            # This machine's MLflow store may be another than the head's, and then has other ids for a test's runs.
            stays = path.exists() and (name == RUN_IDS or path.read_bytes() == content)
            if path.is_relative_to(folder.path) and not stays:
                write_bytes(path, content)
                if path != folder.header_file:
                    mark_pending(folder)
        folder.save_header(folder.header().model_copy(update={"state": records.state}))
        if folder.header_file.read_bytes() != header_before:
            mark_pending(folder)
        if records.log:
            blocks = self._blocks | {key: base64.b64decode(text) for key, text in records.log_blocks.items()}
            self._blocks = {key: blocks[key] for key in records.log}
            write_bytes(folder.log_file, b"".join(blocks[key] for key in records.log))


def _files(folder: Folder) -> dict[str, bytes]:
    paths = [path for pattern in _PATTERNS for path in folder.path.glob(pattern)]
    return {path.relative_to(folder.path).as_posix(): path.read_bytes() for path in paths}


def _log_blocks(folder: Folder) -> list[bytes]:
    """The end of the log, cut at multiples of the block size, so that a copy of it is cut at the same places."""
    if not folder.log_file.exists():
        return []
    first_block = max(0, folder.log_file.stat().st_size // _BLOCK_BYTES - _LOG_BLOCKS)
    with folder.log_file.open("rb") as log:
        log.seek(first_block * _BLOCK_BYTES)
        end = log.read()
    return [end[start : start + _BLOCK_BYTES] for start in range(0, len(end), _BLOCK_BYTES)]


def _digest(content: bytes, name: str = "") -> str:
    return hashlib.sha256(name.encode() + b"\0" + content).hexdigest()[:16]


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
