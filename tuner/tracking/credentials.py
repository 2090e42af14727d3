"""The MLflow server that this machine names, the credentials for it, and keeping those out of messages."""

import configparser
import os
import re
from pathlib import Path
from urllib.parse import unquote

URI = "MLFLOW_TRACKING_URI"
_USERNAME, _PASSWORD, _TOKEN = "MLFLOW_TRACKING_USERNAME", "MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN"
CREDENTIAL_VARIABLES = (_USERNAME, _PASSWORD, _TOKEN, "MLFLOW_TRACKING_INSECURE_TLS", "MLFLOW_WORKSPACE")
_SERVER = re.compile(r"(?P<scheme>https?://)(?:(?P<user>[^:/]*?)(?::(?P<password>[^/]*))?@)?(?P<place>[^@]*)")


def server_uri() -> str | None:
    """The tracking URI without any user name and password, or None unless it names an HTTP or HTTPS server."""
    found = _SERVER.fullmatch(os.environ.get(URI, ""))
    return found["scheme"] + found["place"].rstrip("/") if found else None


def server_credentials() -> dict[str, str]:
    """The variables with which another process gets into the server. Their sources rank as in MLflow's client."""
    given = _from_file() | {name: os.environ[name] for name in CREDENTIAL_VARIABLES if os.environ.get(name)}
    found = _SERVER.fullmatch(os.environ.get(URI, ""))
    if found and found["password"]:
        given |= {_USERNAME: unquote(found["user"]), _PASSWORD: unquote(found["password"])}
    return given


def without_secrets(text: str) -> str:
    """The text with stars for the password of any URI in it, and for this process's MLflow password and token."""
    text = re.sub(r"(://[^/:\s]*):\S*@", r"\1:***@", text)
    for name in (_PASSWORD, _TOKEN):
        if secret := os.environ.get(name, "").strip():
            text = text.replace(secret, "***")
    return text


def _from_file() -> dict[str, str]:
    path, parser = Path.home() / ".mlflow" / "credentials", configparser.ConfigParser()
    try:
        parser.read(path)
        stored = {name: parser.get("mlflow", name.lower(), fallback="") for name in (_USERNAME, _PASSWORD)}
    except (configparser.Error, UnicodeError):  # MLflow's client fails on it too, which is reported
        return {}
    return {name: value for name, value in stored.items() if value}
