"""What sources and sinks share: how they are named, their sockets, and their libraries."""

import importlib
import re
import socket
from collections.abc import Collection
from typing import Any

from emg.errors import InputError, did_you_mean


def kind_and_place(flag: str, text: str, kinds: Collection[str]) -> tuple[str, str]:
    """`udp:9000` as ("udp", "9000"). The kind of `-` is "-", and that of any other path is "file"."""
    if not (found := re.fullmatch(r"([a-zA-Z]{2,}):(.*)", text)):  # one letter is a drive
        return "-" if text == "-" else "file", text
    if found[1] not in kinds:
        known = [each for each in kinds if each not in ("-", "file")]
        raise InputError(f"{flag} {text}: '{found[1]}' is not known. {did_you_mean(found[1], known)}")
    return found[1], found[2]


def udp_socket(place: str) -> tuple[socket.socket, Any]:
    """A socket for `[HOST:]PORT`, and that address. The host is loopback unless one is named."""
    host, _, port = place.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"'{place}' must be PORT or HOST:PORT, with a port from 1 to 65535.")
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{place}: the host cannot be found ({error}).") from None
    family, kind, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.socket(family, kind), address


def library(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # pylsl raises the second if it lacks liblsl
        raise InputError(f"This needs {package} ({error}). Install it with: pip install {package}") from None
