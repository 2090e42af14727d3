"""Passing MLflow's credentials to the job that runs a search, and to nothing that is kept.

Ray lists and logs every job's command and environment, and sends its working folder to each node that works for it.
So the credentials go ahead as the working folder of a brief job. That moves them into a private file on the head,
which the search's own job reads and deletes.
"""

import json
import os
import secrets
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from emg.errors import RunError
from tuner.remote import protocol
from tuner.remote.jobs import Jobs
from tuner.tracking.credentials import CREDENTIAL_VARIABLES

_FILE = "credentials.json"
_PREFIX = "emg-tune-credentials-"
_UNCLAIMED_S = 3600


def send(jobs: Jobs, credentials: dict[str, str]) -> str:
    """Leave the credentials on the head, and return the ticket with which one job can claim them."""
    with tempfile.TemporaryDirectory() as package:
        # Ray names a package by its hash, from which a password could be guessed if there were no salt.
        Path(package, _FILE).write_text(json.dumps({"variables": credentials, "salt": secrets.token_hex(16)}))
        return jobs.ask(protocol.HandOver(), protocol.Ticket, {"working_dir": package}).ticket


def receive() -> protocol.Ticket:
    """On the head: move the credentials out of this job's working folder."""
    _delete_unclaimed()
    content = Path(_FILE).read_bytes()
    Path(_FILE).unlink()
    with tempfile.NamedTemporaryFile(prefix=_PREFIX, delete=False) as private:  # only its owner can read it
        private.write(content)
    return protocol.Ticket(ticket=Path(private.name).name.removeprefix(_PREFIX))


def claim(ticket: str) -> None:
    """On the head: put the credentials in this process's environment, in place of any others, and delete their file."""
    path = Path(tempfile.gettempdir(), _PREFIX + Path(ticket).name)
    try:
        variables = json.loads(path.read_bytes())["variables"]
    except FileNotFoundError:
        raise RunError(f"{path}: MLflow's credentials are gone from the head. Give the command again.") from None
    path.unlink()
    for name in CREDENTIAL_VARIABLES:
        os.environ.pop(name, None)
        if name in variables:
            os.environ[name] = variables[name]


def _delete_unclaimed() -> None:
    """A command that was interrupted between its two jobs has left its file."""
    for path in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):  # it was claimed just now, or is another user's
            if time.time() - path.stat().st_mtime > _UNCLAIMED_S:
                path.unlink()
