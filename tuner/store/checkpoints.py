"""Checkpoints, in a folder or under an S3 URI. Only the driver touches them, so nodes share no file system."""

import contextlib
import os
from pathlib import Path
from urllib.parse import urlparse

from pyarrow import fs

from emg.errors import InputError
from emg.files import write_bytes
from tuner.proxies import proxy_for
from tuner.store.records import Folder, Header


def subfolder_name(header: Header) -> str:
    """The folder within `--storage` that holds this search's or test's checkpoints."""
    return f"{header.name}-{header.id[:8]}"


def _s3() -> fs.S3FileSystem:
    # The AWS client asks the instance metadata address for a region and credentials unless told not to.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    # Given no region, the client takes that of the user's AWS profile, or else us-east-1.
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or fs.S3FileSystem().region
    endpoint = os.environ.get("AWS_ENDPOINT_URL")
    url = endpoint or f"s3.{region}.amazonaws.com"
    proxy = proxy_for(url if "://" in url else f"https://{url}")
    return fs.S3FileSystem(region=region, endpoint_override=endpoint, proxy_options=proxy)


class Checkpoints:
    """The checkpoints of one search or test, by file name."""

    def __init__(self, folder: Folder, header: Header) -> None:
        storage = header.settings.storage
        self._local = not storage or "://" not in storage
        if not storage:
            self._files, self._root = fs.LocalFileSystem(), str(folder.path / "checkpoints")
            return
        if self._local:
            self._files, root = fs.LocalFileSystem(), storage
        elif urlparse(storage).scheme == "s3":
            self._files, root = _s3(), storage.removeprefix("s3://")
        else:
            raise InputError(f"--storage {storage}: give a folder or an s3:// URI.")
        self._root = f"{root.rstrip('/')}/{subfolder_name(header)}"

    def check(self) -> None:
        """Refuse storage that cannot be written to."""
        try:
            self.write("probe", b"")
            self.remove("probe")
        except OSError as error:
            raise InputError(f"--storage: cannot write to {self._root}: {error}") from None

    def write(self, name: str, content: bytes) -> None:
        if self._local:
            write_bytes(Path(self._root, name), content)
        else:
            with self._files.open_output_stream(f"{self._root}/{name}") as stream:  # appears whole or not at all
                stream.write(content)

    def read(self, name: str) -> bytes | None:
        try:
            with self._files.open_input_stream(f"{self._root}/{name}") as stream:
                return stream.read()
        except FileNotFoundError:
            return None

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._files.delete_file(f"{self._root}/{name}")

    def keep_only(self, names: set[str | None]) -> int:
        """Remove all others, such as what a killed driver wrote but never recorded. Return how many bytes they were."""
        freed = 0
        for found in self._files.get_file_info(fs.FileSelector(self._root, allow_not_found=True)):
            if found.is_file and found.base_name not in names:
                self.remove(found.base_name)
                freed += found.size
        return freed
