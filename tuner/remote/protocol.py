"""Requests travel in a job's command line, and answers in its log."""

import base64
import json
import zlib
from typing import Any

from emg.errors import InputError, RunError

_MARK = "emg-tune-answer:"
CHUNK_FILE = "chunk"


def encoded(message: dict[str, Any]) -> str:
    return base64.urlsafe_b64encode(zlib.compress(json.dumps(message, default=str).encode())).decode()


def decoded(text: str) -> dict[str, Any]:
    return json.loads(zlib.decompress(base64.urlsafe_b64decode(text)))


def answer(message: dict[str, Any]) -> None:
    print(f"\n{_MARK}{encoded(message)}", flush=True)


def last_answer(log: str) -> dict[str, Any] | None:
    """Raises the error that it carries, if any."""
    lines = [line for line in log.splitlines(keepends=True) if line.startswith(_MARK) and line.endswith("\n")]
    if not lines:
        return None
    message = decoded(lines[-1].removeprefix(_MARK).strip())
    if "error" in message:
        raise (InputError if message["bad_input"] else RunError)(message["error"])
    return message
