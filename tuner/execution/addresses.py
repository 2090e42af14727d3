"""What `--address` means, and the token for the cluster that it names."""

import os
import socket
from pathlib import Path
from urllib.parse import urlsplit

from emg.errors import InputError

_DASHBOARD_PORT = 8265
_FORMS = "Give http://HEAD:8265, or from a node of the cluster HEAD:6379 or auto; or local for this machine."


def is_http(address: str) -> bool:
    return address.startswith(("http://", "https://"))


def is_this_machine(address: str | None) -> bool:
    """Whether the address asks for a private Ray on this machine, and not for a cluster."""
    return not address or address == "local"


def cluster_at(address: str | None) -> str | None:
    """Check a cluster's address and return it, or return None for this machine.

    Ray would try a wrong port for minutes, and given `local` would start a head that queries metadata addresses.
    """
    if is_this_machine(address):
        return None
    assert address
    if address == "auto" or is_http(address) or address.startswith("ray://"):
        return address
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host, port = None, None
    if not (host and port):
        raise InputError(f"--address {address}: not the address of a cluster. {_FORMS}")
    if port == _DASHBOARD_PORT:
        raise InputError(f"--address {address}: that is the port of Ray's Jobs API. Write http://{address}.")
    try:
        socket.create_connection((host, port), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"--address {address}: no Ray cluster answers there ({error}). {_FORMS}") from None
    return address


def cluster_token() -> str:
    """The token from the places where Ray looks for one, in its order, or else an empty text."""
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    file = Path(named or Path.home() / ".ray/auth_token")
    try:
        return file.read_text("ascii").strip() if named or file.exists() else ""
    except (OSError, UnicodeError) as error:
        raise InputError(f"{file}: the cluster's token cannot be read ({error}).") from None
