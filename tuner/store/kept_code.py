"""The versions of the user's own code that a search has run with, kept among its records for `export`."""

from collections.abc import Iterable
from pathlib import Path

from emg.files import read_json, write_json
from emg.own_code import code_files, digest_of
from tuner.store.records import Folder


def keep_code(folder: Folder, modules: Iterable[str]) -> dict[str, str]:
    """Keep the present files of each module that is the user's own, and return their digests."""
    digests = {}
    for module in modules:
        if files := code_files(module):
            digests[module] = digest = digest_of(files)
            if not _kept_file(folder, digest).exists():
                write_json(_kept_file(folder, digest), files)
    return digests


def kept_files(folder: Folder, digests: Iterable[str]) -> dict[str, bytes]:
    """The content of the files that had these digests, by their paths as Python imports them."""
    kept = (item for digest in digests for item in read_json(_kept_file(folder, digest)).items())
    return {name: text.encode(errors="surrogateescape") for name, text in kept}


def _kept_file(folder: Folder, digest: str) -> Path:
    return folder.path / "code" / f"{digest}.json"
