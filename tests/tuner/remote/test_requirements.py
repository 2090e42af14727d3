"""A head is refused only for what would keep this release from running there."""

import http.server
import json
import platform
import subprocess
import sys
from importlib.metadata import version

import pytest
from running import ROOT
from servers import serving

from emg.errors import InputError
from tuner.remote.inventory import installed
from tuner.remote.jobs import Jobs
from tuner.remote.requirements import check_head, inventory_in


def refusal(**changes):
    with pytest.raises(InputError) as caught:
        check_head("http://head:8265", {name: found for name, found in (installed() | changes).items() if found})
    return str(caught.value)


def test_another_python_another_build_and_another_emg_tune_or_none_will_do():
    other = installed() | {"python": "3.15.0rc1", "torch": "2.99.0+cu130", "emg-tune": "0.0.1"}
    check_head("http://head:8265", other)
    check_head("http://head:8265", {name: other[name] for name in other.keys() - {"emg-tune", "pytest", "edfio"}})


def test_an_old_python_is_named_beside_this_one_and_no_library_is_blamed():
    text = refusal(python="3.10.12", torch=None)
    assert f"python 3.10.12 (it needs >=3.11, and this machine has {platform.python_version()})" in text
    assert "newer Python" in text and "torch" not in text


def test_old_and_missing_libraries_are_named_with_the_command_that_installs_them():
    text = refusal(ray="2.40.0", optuna=None)
    assert "no optuna" in text and "ray 2.40.0" in text and f"this machine has {version('ray')}" in text
    assert "pip install 'optuna" in text and "'ray[default,train,tune]" in text and "start Ray again" in text
    assert "start Ray again" not in refusal(optuna=None)


def test_the_inventory_needs_no_library():
    log = subprocess.check_output([sys.executable, "-S", "-m", "tuner.remote.inventory"], cwd=ROOT, text=True)
    found = inventory_in(f"Running entrypoint\n{log}")
    assert found["python"] == platform.python_version() and "numpy" not in found


@pytest.mark.parametrize("place", ["RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "HOME", None])
def test_any_ray_sends_the_token_if_there_is_one_and_needs_none(place, tmp_path, monkeypatch):
    sent = set()

    class Head(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            sent.add(self.headers["Authorization"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"ray_version": "2.56.0"}).encode())

    file = tmp_path / "home/.ray/auth_token"
    file.parent.mkdir(parents=True)
    file.write_text("sesame\n")
    values = {"RAY_AUTH_TOKEN": "sesame", "RAY_AUTH_TOKEN_PATH": file, "HOME": tmp_path / "home"}
    for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    if place:
        monkeypatch.setenv(place, str(values[place]))
    with serving(Head) as port:
        Jobs(f"http://127.0.0.1:{port}")
    assert sent == {"Bearer sesame" if place else ""}


def test_a_missing_token_file_is_named(tmp_path, monkeypatch):
    for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    with pytest.raises(InputError, match="token: the cluster's token cannot be read"):
        Jobs("http://127.0.0.1:1")
